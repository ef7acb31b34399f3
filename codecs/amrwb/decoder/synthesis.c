/* From ISFs and excitation to speech at 8 kHz, a call a lane.
 *
 * The spectrum is rounded where the fixed-point codec rounds it. Sharp resonances make those
 * roundings the largest difference between that codec and exact arithmetic. */
#include "codecs/acelp/synthesis.h"

#include "codecs/amrwb/decoder/batch.h"
#include "codecs/amrwb/decoder/filters.h"

#define MAX_SYNTHESIS 1e6f

/* To the nearest multiple of `step`, a power of two, for values below 2^22 steps. */
KERNEL vf round_to(vf value, float step)
{
    const float big = step * (3 << 22);
    return (value + big) - big;
}

/* 32768 cos(pi index / 128), by a polynomial that rounds to the fixed-point codec's table. */
KERNEL vf cosine_entry(vf index)
{
    const vf x = index * (1 / 64.0f) - 1.0f, square = x * x;
    const vf high = -2611.24762f + square * (153.121919f - square * 4.95269986f);
    return round_to(x * (-51471.8531f + square * (21166.9313f + square * high)), 1);
}

/* cos(pi isf / 16384), by linear interpolation in that table. */
KERNEL vf isf_cosine(vf isf)
{
    const vf place = vf_clamp(isf * (1 / 128.0f), 0, 127.99f), index = vf_floor(place);
    const vf before = cosine_entry(index);
    return (before + vf_floor((cosine_entry(index + 1.0f) - before) * (place - index))) / 32768;
}

void decoder_find_spectrum(struct amrwb_decoder_batch *batch)
{
    vf *last_isf = batch->words + WORD_ISF, *last_isp = batch->words + WORD_ISP;
    vf isf = {0}, movement = {0};
    for (int i = 0; i < AMRWB_ORDER - 1; i++) {
        isf = vf_max(batch->plan[PLAN_ISF + i], isf + AMRWB_ISF_GAP);
        movement += (isf - last_isf[i]) * (isf - last_isf[i]);
        last_isf[i] = isf;
        batch->isp[i] = isf_cosine(isf);
    }
    /* The last is not a frequency, and is carried at half scale. */
    last_isf[AMRWB_ORDER - 1] = batch->plan[PLAN_ISF + AMRWB_ORDER - 1];
    batch->isp[AMRWB_ORDER - 1] = isf_cosine(2.0f * last_isf[AMRWB_ORDER - 1]);
    batch->stability = vf_clamp(1.25f - movement * (1 / 2621440.0f), 0, 1);

    const vmask carry_on = vi_equal((vi)batch->plan[PLAN_RESTART], vi_splat(0));
    for (int i = 0; i < AMRWB_ORDER; i++)
        last_isp[i] = vf_select(carry_on, last_isp[i], batch->isp[i]);
}

/* A(z) (1 - 0.68 z^-1), so that one filter both synthesises and undoes the pre-emphasis. */
static void find_filter(vf a[SYNTHESIS_ORDER + 1], struct amrwb_decoder_batch *batch, int subframe)
{
    static const float progress[AMRWB_SUBFRAMES] = {14746 / 32768.0f, 26214 / 32768.0f,
                                                    31457 / 32768.0f, 1};
    const vf *last_isp = batch->words + WORD_ISP;
    vf isp[AMRWB_ORDER];
#pragma GCC unroll 16
    for (int i = 0; i < AMRWB_ORDER; i++)
        isp[i] =
            round_to(last_isp[i] + progress[subframe] * (batch->isp[i] - last_isp[i]), 0x1p-15f);
    acelp_isp_to_lpc(a, AMRWB_ORDER, isp);
#pragma GCC unroll 16
    for (int i = 1; i <= AMRWB_ORDER; i++)
        a[i] = round_to(a[i], 0x1p-12f);
    a[SYNTHESIS_ORDER] = vf_splat(0);
#pragma GCC unroll 17
    for (int i = SYNTHESIS_ORDER; i > 0; i--)
        a[i] -= 0.68f * a[i - 1];
}

/* Rounds and saturates two samples into the halves of each lane. */
KERNEL vi pack_pair(vf earlier, vf later)
{
    const vinteger first = (vinteger)vf_to_int(earlier), second = (vinteger)vf_to_int(later);
    return (vi)INTRINSIC(packs_epi32)(INTRINSIC(unpacklo_epi32)(first, second),
                                      INTRINSIC(unpackhi_epi32)(first, second));
}

void decoder_synthesise(struct amrwb_decoder_batch *batch, int subframe)
{
    vf a[SYNTHESIS_ORDER + 1], buffer[SYNTHESIS_ORDER + AMRWB_SUBFRAME];
    vf *speech = buffer + SYNTHESIS_ORDER, *memory = batch->words + WORD_SYNTHESIS;
    find_filter(a, batch, subframe);
    void *rows[LANES];
    for (unsigned lane = 0; lane < LANES; lane++)
        rows[lane] = batch->rows[lane < batch->count ? lane : 0].enhanced;
    lanes_load(speech, rows, 0, AMRWB_SUBFRAME);
#pragma GCC unroll 17
    for (int n = 0; n < SYNTHESIS_ORDER; n++)
        buffer[n] = memory[n];
    acelp_synthesise(speech, speech, AMRWB_SUBFRAME, a, SYNTHESIS_ORDER);

    vi *pairs = batch->speech + RESAMPLER_HISTORY + subframe * AMRWB_SUBFRAME / 2;
#pragma GCC unroll 4
    for (int n = 0; n < AMRWB_SUBFRAME / 2; n++)
        pairs[n] = pack_pair(speech[2 * n], speech[2 * n + 1]);
        /* Damaged ISFs can make the filter unstable. The limit also removes NaNs. */
#pragma GCC unroll 17
    for (int n = 0; n < SYNTHESIS_ORDER; n++)
        memory[n] = vf_clamp(buffer[AMRWB_SUBFRAME + n], -MAX_SYNTHESIS, MAX_SYNTHESIS);
}

enum { PERIOD_PAIRS = 4, BLOCK_PERIODS = 8, BLOCK_OUTPUTS = BLOCK_PERIODS * RESAMPLER_PHASES };

/* On 16-bit samples, one instruction applies two taps. */
KERNEL void resample_block(vf out[BLOCK_OUTPUTS], const vi *pairs)
{
    for (int phase = 0; phase < RESAMPLER_PHASES; phase++) {
        const vi *window = pairs + resampler_first_pair[phase];
        vi sums[BLOCK_PERIODS] = {0};
        for (int pair = 0; pair < RESAMPLER_PAIRS; pair++) {
            int32_t taps;
            memcpy(&taps, &resampler_taps[phase][2 * pair], sizeof(taps));
#pragma GCC unroll 8
            for (int n = 0; n < BLOCK_PERIODS; n++)
                sums[n] += (vi)INTRINSIC(madd_epi16)((vinteger)window[n * PERIOD_PAIRS + pair],
                                                     (vinteger)vi_splat(taps));
        }
#pragma GCC unroll 8
        for (int n = 0; n < BLOCK_PERIODS; n++)
            out[n * RESAMPLER_PHASES + phase] = vf_from_int(sums[n]);
    }
}

/* The standard's 50 Hz high-pass, with its poles moved to 8 kHz. It also undoes the taps' Q14. */
KERNEL void high_pass(vf memory[2], vf *samples, int count)
{
    const float gain = 0.983256f / 16384, a1 = -1.96619024f, a2 = 0.9668113f;
    vf last = memory[0], older = memory[1];
#pragma GCC unroll 8
    for (int n = 0; n < count; n++) {
        const vf inner = (samples[n] - a2 * older) - a1 * last;
        samples[n] = vf_clamp(gain * ((inner - last) - (last - older)), -INT16_MAX, INT16_MAX);
        older = last;
        last = inner;
    }
    memory[0] = last;
    memory[1] = older;
}

void decoder_resample(struct amrwb_decoder_batch *batch, vf pcm[AMRWB_PCM_SAMPLES])
{
    vf *history = batch->words + WORD_RESAMPLER;
    for (int n = 0; n < RESAMPLER_HISTORY; n++) {
        batch->speech[n] = (vi)history[n];
        history[n] = (vf)batch->speech[AMRWB_CORE_SAMPLES / 2 + n];
    }
    const vi *pairs = batch->speech + RESAMPLER_HISTORY;
    for (int first = 0; first < AMRWB_PCM_SAMPLES; first += BLOCK_OUTPUTS) {
        resample_block(pcm + first, pairs);
        high_pass(batch->words + WORD_HIGH_PASS, pcm + first, BLOCK_OUTPUTS);
        pairs += BLOCK_PERIODS * PERIOD_PAIRS;
    }
}
