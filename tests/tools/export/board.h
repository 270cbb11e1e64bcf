// A board for the manual's interrupt: 16-bit converters on the run's plant, and a hum.

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "anc_plant.h"

void audio_interrupt(void);

static plant_state air;
static int32_t board_frame;
static float on, off;

static float hum(int32_t delay)
{
    return 0.05f * sinf(0.15f * (float)((board_frame - delay) % 8000));
}

static int16_t read_reference_microphone(void)
{
    return (int16_t)(32768 * hum(0));
}

// The microphone hears what is played with a plus sign.
static int16_t read_error_microphone(void)
{
    const float heard = hum(60) + plant_hears(&air, plant_secondary, ANC_SECONDARY_TAPS);
    if (board_frame >= 7 * ANC_RATE) {
        on += heard * heard;
        off += hum(60) * hum(60);
    }
    return (int16_t)(32768 * heard);
}

static void write_loudspeaker(int16_t sample)
{
    air.newest = (air.newest + 1) % PLANT_HISTORY;
    air.played[0][air.newest] = sample / 32768.0f;
}

static void start_audio(int32_t rate)
{
    for (; board_frame < 8 * rate; board_frame++) {
        audio_interrupt();
    }
}

static void sleep_until_interrupt(void)
{
    printf("%f\n", (double)(10 * log10f(on / off)));
    exit(0);
}

static void show_fault(int is_faulty)
{
    if (is_faulty) {
        exit(1);
    }
}
