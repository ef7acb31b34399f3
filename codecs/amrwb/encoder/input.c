/* From 8 kHz PCM to the pre-emphasised 12.8 kHz signal (TS 26.190 5.1). */
#include <stdlib.h>

#include "codecs/acelp/correlate.h"
#include "codecs/amrwb/encoder/batch.h"

enum { INPUT_KEPT = RESAMPLER_TAPS - 1, UP = 8, DOWN = 5 };

/* One side of a low-pass at 4100 Hz, in eighths of an input sample: Kaiser window, beta 4. */
static const float interpolator[UP * RESAMPLER_TAPS / 2 + 1] = {
    1.02500f,  0.99712f,  0.91627f,  0.79043f,  0.63185f,  0.45556f,  0.27766f,  0.11343f,
    -0.02431f, -0.12651f, -0.18868f, -0.21106f, -0.19823f, -0.15817f, -0.10099f, -0.03748f,
    0.02232f,  0.07027f,  0.10101f,  0.11234f,  0.10512f,  0.08281f,  0.05062f,  0.01462f,
    -0.01928f, -0.04621f, -0.06288f, -0.06796f, -0.06201f, -0.04721f, -0.02687f, -0.00473f,
    0.01558f,  0.03113f,  0.04008f,  0.04180f,  0.03688f,  0.02684f,  0.01387f,  0.00032f,
    -0.01162f, -0.02030f, -0.02474f, -0.02480f, -0.02102f, -0.01448f, -0.00657f, 0.00128f,
    0.00785f,  0.01227f,  0.01415f,  0.01356f,  0.01095f,  0.00705f,  0.00267f,  -0.00141f,
    -0.00459f, -0.00649f, -0.00703f, -0.00637f, -0.00483f, -0.00283f, -0.00081f, 0.00090f,
    0.00207f,
};

/* The standard's high-pass, with its poles moved to 8 kHz. Samples are limited first, and a NaN
 * counts as silence. */
KERNEL void high_pass(vf memory[2], vf samples[DOWN])
{
    vf first = memory[0], second = memory[1];
#pragma GCC unroll 5
    for (int n = 0; n < DOWN; n++) {
        const vf number = vf_select(vf_at_most(samples[n], samples[n]), samples[n], vf_splat(0));
        const vf in = 0.9832504f * vf_clamp(number, -32768, 32767);
        const vf out = in + first;
        first = 1.9661902f * first + (second + (1.9661902f - 2) * in);
        second = in - 0.9668113f * out;
        samples[n] = out;
    }
    memory[0] = first;
    memory[1] = second;
}

/* Makes UP samples for DOWN of input. */
KERNEL void resample(vf out[UP], const vf *input)
{
    vf sums[UP] = {0};
#pragma GCC unroll 16
    for (int k = 0; k < RESAMPLER_TAPS; k++) {
#pragma GCC unroll 8
        for (int n = 0; n < UP; n++) {
            const int distance = UP * (k + 1 - RESAMPLER_TAPS / 2) - DOWN * n % UP;
            sums[n] += interpolator[abs(distance)] * input[DOWN * n / UP + k];
        }
    }
#pragma GCC unroll 8
    for (int n = 0; n < UP; n++)
        out[n] = sums[n];
}

void amrwb_take_input(struct amrwb_encoder_memory *memory, void *const pcm[LANES],
                      vf speech[ANALYSIS_SAMPLES])
{
    vf input[INPUT_KEPT + AMRWB_PCM_SAMPLES];
    vf_copy(input, memory->input, INPUT_KEPT);
    lanes_load(input + INPUT_KEPT, pcm, 0, AMRWB_PCM_SAMPLES);

    vf_copy(speech, memory->speech, SPEECH_KEPT);
    vf last = memory->last_resampled;
    for (int group = 0; group < AMRWB_CORE_SAMPLES / UP; group++) {
        /* The recursive filter's latency hides behind the resampler's work. */
        high_pass(memory->high_pass, input + INPUT_KEPT + DOWN * group);
        vf resampled[UP];
        resample(resampled, acelp_opaque(input + DOWN * group));
#pragma GCC unroll 8
        for (int n = 0; n < UP; n++) {
            speech[SPEECH_KEPT + UP * group + n] = resampled[n] - 0.68f * last;
            last = resampled[n];
        }
    }
    memory->last_resampled = last;
    vf_copy(memory->input, input + AMRWB_PCM_SAMPLES, INPUT_KEPT);
    vf_copy(memory->speech, speech + AMRWB_CORE_SAMPLES, SPEECH_KEPT);
}
