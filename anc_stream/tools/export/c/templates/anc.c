// The loudspeaker must get -y, where y is the antinoise that anc_play gives. See {{ prefix }}.h.
//
// This is translated from the kernels that the simulator runs, and each heading names its source.
// The equations' numbers are those of Li, Yu, He, Zhu and de Lamare, arXiv 2601.16382.
//
// {{ mark }}

#include "{{ prefix }}.h"

#include <math.h>
#include <string.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "With -ffast-math or -ffinite-math-only, a NaN could reach the loudspeaker."
#endif

// For the loops over taps, which are nearly all of the work
#if defined(__GNUC__) && __GNUC__ >= 8 && !defined(__clang__)
#define UNROLL _Pragma("GCC unroll 8")
// Or else it would call memmove for some, which in a small C library goes byte by byte.
#pragma GCC optimize("no-tree-loop-distribute-patterns")
#else
#define UNROLL
#endif

{{ listing.constants(public=False) }}

{% if listing.tables %}
{{ listing.tables }}

{% endif %}
{{ listing.functions }}
