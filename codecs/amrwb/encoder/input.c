/* From 8 kHz PCM to the pre-emphasised 12.8 kHz signal (TS 26.190 5.1). */
#include <stdlib.h>

#include "codecs/acelp/correlate.h"
#include "codecs/amrwb/encoder/batch.h"

enum { INPUT_KEPT = RESAMPLER_TAPS - 1, UP = 8, DOWN = 5 };

/* One side of a low-pass at 3950 Hz, in eighths of an input sample: Kaiser window, beta 4. */
static const float interpolator[UP * RESAMPLER_TAPS / 2 + 1] = {
    0.98750f,  0.96253f,  0.88993f,  0.77639f,  0.63221f,  0.47018f,  0.30415f,  0.14759f,
    0.01216f,  -0.09337f, -0.16392f, -0.19834f, -0.19927f, -0.17253f, -0.12616f, -0.06934f,
    -0.01119f, 0.04029f,  0.07904f,  0.10148f,  0.10667f,  0.09608f,  0.07316f,  0.04264f,
    0.00971f,  -0.02069f, -0.04456f, -0.05928f, -0.06382f, -0.05870f, -0.04578f, -0.02778f,
    -0.00789f, 0.01084f,  0.02583f,  0.03536f,  0.03869f,  0.03607f,  0.02858f,  0.01789f,
    0.00593f,  -0.00541f, -0.01455f, -0.02043f, -0.02261f, -0.02124f, -0.01700f, -0.01088f,
    -0.00403f, 0.00243f,  0.00760f,  0.01092f,  0.01215f,  0.01143f,  0.00916f,  0.00593f,
    0.00238f,  -0.00090f, -0.00346f, -0.00503f, -0.00556f, -0.00515f, -0.00406f, -0.00260f,
    -0.00109f,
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

void amrwb_take_input(struct encoder_memory *memory, void *const pcm[LANES],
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
