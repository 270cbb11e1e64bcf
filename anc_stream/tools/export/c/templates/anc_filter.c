// The loudspeaker must get -y. This program is for a desktop: it filters raw samples.
//
// {{ mark }}

#include <stdio.h>
#include <string.h>

#include "anc_plant.h"

#define INPUTS (ANC_REFERENCE_CHANNELS + ANC_ERROR_CHANNELS)

static const char usage[] =
    "Usage: anc_filter [--simulate] < in.raw > out.raw\n"
    "Samples are 32-bit floats, frame by frame, at %d Hz. An input frame has %d for the\n"
    "reference, and then %d for the error microphones.\n"
    "  By default those are the residual, as a device has logged it, and y comes out.\n"
    "  With --simulate they are the disturbance, and the residual on the run's plant comes out.\n";

#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

int main(int argc, char **argv)
{
    static anc_state state;
    static plant_state plant;
    const int simulates = argc == 2 && strcmp(argv[1], "--simulate") == 0;
    if (argc > 1 + simulates) {
        fprintf(stderr, usage, ANC_RATE, ANC_REFERENCE_CHANNELS, ANC_ERROR_CHANNELS);
        return 2;
    }
#ifdef _WIN32
    _setmode(_fileno(stdin), _O_BINARY);
    _setmode(_fileno(stdout), _O_BINARY);
#endif
    anc_init(&state);
    float frame[INPUTS];
    size_t bytes;
    while ((bytes = fread(frame, 1, sizeof frame, stdin)) == sizeof frame) {
        anc_real heard[INPUTS], antinoise[ANC_LOUDSPEAKER_CHANNELS];
        anc_real *at_errors = heard + ANC_REFERENCE_CHANNELS;
        for (int i = 0; i < INPUTS; i++) {
            heard[i] = (anc_real)frame[i];
        }
        if (simulates) {
            plant_run(&plant, &state, heard, at_errors, antinoise);
        } else {
            anc_play(&state, heard, antinoise);
            anc_learn(&state, at_errors);
        }
        const anc_real *result = simulates ? at_errors : antinoise;
        const int outputs[] = {ANC_LOUDSPEAKER_CHANNELS, ANC_ERROR_CHANNELS};
        for (int i = 0; i < outputs[simulates]; i++) {
            const float sample = (float)result[i];
            fwrite(&sample, sizeof sample, 1, stdout);
        }
    }
    if (ferror(stdin) || fflush(stdout) || ferror(stdout)) {
        perror("anc_filter");
        return 1;
    }
    if (bytes) {
        fprintf(stderr, "anc_filter: the input ends within a frame of %d floats.\n", INPUTS);
        return 1;
    }
    return 0;
}
