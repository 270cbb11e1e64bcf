// The loudspeaker must get -y. This test needs none: it runs the controller on the run's plant, and
// compares its y with the simulator's.
//
// On a board, define ANC_SELFTEST_NO_MAIN, and call anc_selftest yourself. It then needs no stdio.
//
// {{ mark }}

#include <math.h>
#include <string.h>

#include "anc_plant.h"

#define FRAMES {{ replay.disturbance | length }}
#define TOLERANCE {{ tolerance }}{{ "f" if precision == "float" else "" }}  // of the error in y, as a share of its power

// {{ "A piece of the run" if replay.is_from_run else "Noise and a tone, in place of the run's input" }}, frame by frame
{% if design.sensors %}
{{ table("references", replay.reference, "float") }}

{% endif %}
{{ table("disturbances", replay.disturbance, "float") }}

// The simulator's y
{{ table("expected", replay.antinoise) }}

// Returns 0 if it passes. The state is left as after anc_init.
int anc_selftest(anc_state *state, anc_real *mismatch);

int anc_selftest(anc_state *state, anc_real *mismatch)
{
    static plant_state plant;
    anc_real x[ANC_REFERENCE_CHANNELS + 1] = {0};
    anc_real e[ANC_ERROR_CHANNELS], y[ANC_LOUDSPEAKER_CHANNELS];
    anc_real missed = 0, power = 0;
    memset(&plant, 0, sizeof plant);
    anc_init(state);
    for (int32_t n = 0; n < FRAMES; n++) {
{% if design.sensors %}
        for (int32_t j = 0; j < ANC_REFERENCE_CHANNELS; j++) {
            x[j] = (anc_real)references[n * ANC_REFERENCE_CHANNELS + j];
        }
{% endif %}
        for (int32_t m = 0; m < ANC_ERROR_CHANNELS; m++) {
            e[m] = (anc_real)disturbances[n * ANC_ERROR_CHANNELS + m];
        }
        plant_run(&plant, state, x, e, y);
        for (int32_t k = 0; k < ANC_LOUDSPEAKER_CHANNELS; k++) {
            const anc_real wanted = expected[n * ANC_LOUDSPEAKER_CHANNELS + k];
            missed += (y[k] - wanted) * (y[k] - wanted);
            power += wanted * wanted;
        }
    }
    *mismatch = missed == 0 ? 0 : missed / power;

    // After a NaN it must be silent, whatever the compiler's flags have made of the code.
    anc_play(state, x, y);
    e[0] = (anc_real)NAN;
    anc_learn(state, e);
    anc_play(state, x, y);
    anc_init(state);
    return !(*mismatch <= TOLERANCE && y[0] == 0);
}

#ifndef ANC_SELFTEST_NO_MAIN
#include <stdio.h>

int main(void)
{
    static anc_state state;
    anc_real mismatch;
    const int failed = anc_selftest(&state, &mismatch);
    printf("%s: in %d frames, y differs from the simulator's by %.1e of its power (limit %.0e).\n",
            failed ? "FAILED" : "Passed", FRAMES, (double)mismatch, (double)TOLERANCE);
    return failed;
}
#endif
