// A plant in double precision around an export, for Python to call.

#include <math.h>
#include <stddef.h>

#include "anc.h"

#define SENSORS ANC_REFERENCE_CHANNELS
#define SPEAKERS ANC_LOUDSPEAKER_CHANNELS
#define MICS ANC_ERROR_CHANNELS

const size_t state_bytes = sizeof(anc_state);

// The paths have their last tap first. `y` is a row for each loudspeaker, which ends at its sample.
static double hears(const double *paths, long taps, const double *y, long row)
{
    double sums[4] = {0};
    for (long k = 0; k < SPEAKERS; k++) {
        for (long i = 0; i < taps; i += 4) {
            for (long j = 0; j < 4; j++) {
                sums[j] += paths[k * taps + i + j] * y[k * row + 1 - taps + i + j];
            }
        }
    }
    return sums[0] + sums[1] + sums[2] + sums[3];
}

// Turns d into e. The controller hears that plus `glitches`. `y` has `taps` earlier samples first.
void run(anc_state *state, long frames, const double *x, double *d, const double *glitches,
        const double *gains, const double *secondary, const double *feedback, long taps, double *y)
{
    const long row = taps + frames;
    for (long n = 0; n < frames; n++) {
        anc_real reference[SENSORS + 1], antinoise[SPEAKERS], residual[MICS];
        for (long j = 0; j < SENSORS; j++) {
            const double *paths = feedback + j * SPEAKERS * taps;
            const double back = feedback ? hears(paths, taps, y + taps + n, row) : 0;
            reference[j] = (anc_real)(x[n * SENSORS + j] - back);
        }
        anc_play(state, SENSORS ? reference : NULL, antinoise);
        for (long k = 0; k < SPEAKERS; k++) {
            y[k * row + taps + n] = antinoise[k];
        }
        for (long m = 0; m < MICS; m++) {
            const double *paths = secondary + m * SPEAKERS * taps;
            d[n * MICS + m] -= gains[n] * hears(paths, taps, y + taps + n, row);
            residual[m] = (anc_real)(d[n * MICS + m] + glitches[n * MICS + m]);
        }
        anc_learn(state, residual);
    }
}
