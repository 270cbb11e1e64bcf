// The loudspeaker must get -y. Here is the run's plant in place of one, for tests without a device:
// the error microphones hear e = d - s*y.
//
// {{ mark }}

#ifndef ANC_PLANT_H
#define ANC_PLANT_H

#include "{{ prefix }}.h"

#define PLANT_HISTORY {{ [plant.secondary.shape[-1], feedback.shape[-1] if feedback is not none else 0] | max }}

// [ANC_ERROR_CHANNELS][ANC_LOUDSPEAKER_CHANNELS][{{ plant.secondary.shape[-1] }}]
{{ table("plant_secondary", plant.secondary) }}
{% if feedback is not none %}

// The reference microphones hear x - f*y.
// [ANC_REFERENCE_CHANNELS][ANC_LOUDSPEAKER_CHANNELS][{{ feedback.shape[-1] }}]
{{ table("plant_feedback", feedback) }}
{% endif %}

// It starts as zeros.
typedef struct {
    anc_real played[ANC_LOUDSPEAKER_CHANNELS][PLANT_HISTORY];  // y, in a ring
    int32_t newest;
} plant_state;

// What a microphone hears through its path from each loudspeaker
static anc_real plant_hears(const plant_state *plant, const anc_real *paths, int32_t taps)
{
    anc_real sum = 0;
    for (int32_t k = 0; k < ANC_LOUDSPEAKER_CHANNELS; k++) {
        for (int32_t i = 0; i < taps; i++) {
            const int32_t at = plant->newest - i;
            sum += paths[k * taps + i] * plant->played[k][at < 0 ? at + PLANT_HISTORY : at];
        }
    }
    return sum;
}

// One frame of the closed loop. The reference and the disturbance become what is then heard.
static inline void plant_run(plant_state *plant, anc_state *state, anc_real *reference,
        anc_real *disturbance, anc_real *antinoise)
{
    plant->newest = (plant->newest + 1) % PLANT_HISTORY;
{% if feedback is not none %}
    for (int32_t j = 0; j < ANC_REFERENCE_CHANNELS; j++) {
        const int32_t taps = {{ feedback.shape[-1] }};
        const anc_real *paths = plant_feedback + j * ANC_LOUDSPEAKER_CHANNELS * taps;
        reference[j] -= plant_hears(plant, paths, taps);
    }
{% endif %}
    anc_play(state, reference, antinoise);
    for (int32_t k = 0; k < ANC_LOUDSPEAKER_CHANNELS; k++) {
        plant->played[k][plant->newest] = antinoise[k];
    }
    for (int32_t m = 0; m < ANC_ERROR_CHANNELS; m++) {
        const int32_t taps = {{ plant.secondary.shape[-1] }};
        const anc_real *paths = plant_secondary + m * ANC_LOUDSPEAKER_CHANNELS * taps;
        disturbance[m] -= plant_hears(plant, paths, taps);
    }
    anc_learn(state, disturbance);
}

#endif
