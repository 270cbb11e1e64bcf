// The loudspeaker must get -y, where y is the antinoise that anc_play gives. The controller takes
// the residual to be e = d - s*y, with s the path from played to recorded.
//
{{ comment(description) }}
// It can be loud when something fails: try it away from any ear first. README.md says more.
//
// {{ mark }}

#ifndef ANC_H
#define ANC_H

#include <stdint.h>

#define ANC_RATE {{ design.rate }}  // frames a second, for which its paths and times hold
{% if design.orders %}
#define ANC_REFERENCE_CHANNELS 1  // the engine's speed in rpm, as last measured; 0 once it stops
{% else %}
#define ANC_REFERENCE_CHANNELS {{ design.sensors }}
{% endif %}
#define ANC_LOUDSPEAKER_CHANNELS {{ design.loudspeakers }}
#define ANC_ERROR_CHANNELS {{ design.microphones }}
{% if calibrates %}

// An estimate is the paths from played to recorded, each with its first tap first:
//   [ANC_ERROR_CHANNELS][ANC_LOUDSPEAKER_CHANNELS][ANC_SECONDARY_TAPS]
{% if feedback_taps %}
// and then likewise those to the reference microphones:
//   [ANC_REFERENCE_CHANNELS][ANC_LOUDSPEAKER_CHANNELS][ANC_FEEDBACK_TAPS]
#define ANC_FEEDBACK_TAPS {{ feedback_taps }}
{% endif %}
#define ANC_SECONDARY_TAPS {{ secondary_taps }}
#define ANC_ESTIMATE_SIZE {{ estimate_size }}

{% for name, value in modes.items() %}
#define ANC_{{ name }} {{ value }}
{% endfor %}
{% endif %}

typedef {{ precision }} anc_real;

// ================ The state. Its fields are the controller's own. ================
//
// x is the reference, d the disturbance, w the weights, s_hat the estimate of s, and x_f is x
// through s_hat. There are J references, K loudspeakers and M error microphones. Filters and delay
// lines have their oldest sample first. A glance, a tick and a chunk are {{ periods }} frames.

{{ listing.constants(public=True) }}

{{ listing.structs }}

// ================ The functions. None may interrupt another on the same state. ================

#ifdef __cplusplus
extern "C" {
#endif

{{ listing.prototypes }}

#ifdef __cplusplus
}
#endif

#endif
