/* What the stages of the encoder share while they code one frame each of LANES calls.
 *
 * The searches work on the excitation, not on synthesised speech. With e the LP residual less the
 * excitation, the weighted error's energy is the sum of e(i) R(i - j) e(j), where R is the
 * autocorrelation of the impulse response of W(z) / A(z). One symmetric filter, R, therefore
 * stands for the synthesis, weighting and backward filters of TS 26.190. */
#pragma once

#include <float.h>
#include <stdalign.h>

#include "base/util.h"
#include "codecs/acelp/open_loop.h"
#include "codecs/amrwb/gain_predictor.h"
#include "codecs/amrwb/tables.h"
#include "codecs/codec.h"
#include "codecs/dsp/lanes.h"

enum {
    REACH = 32, /* R(k) is zero from here on */
    TAP_PAIRS = 2 * (REACH + 8),
    RESAMPLER_TAPS = 16,
    LOOK_AHEAD = 64,
    SPEECH_KEPT = 64 + LOOK_AHEAD,
    ANALYSIS_SAMPLES = SPEECH_KEPT + AMRWB_CORE_SAMPLES,
    COARSE_KEPT = (AMRWB_MAX_LAG + 1) / ACELP_DECIMATION,
    EXCITATION_KEPT = 256,
    STAND_IN_SAMPLES = 32, /* of a subframe that its own lag search reads */
    GROWTH_BLOCK = 16,     /* samples that share one figure of error growth */
    GROWTH_KEPT = 15,
    WIDE_ISF_GAP = 307,
};

#define LEAST_MEAN_PITCH_GAIN 0.6f

/* What a call keeps between frames, apart from its excitation. Arrays of samples are oldest
 * first. Every member is a vector, so the whole moves to and from the calls as one array. */
struct amrwb_encoder_memory {
    vf started; /* 0 before the first frame, then 1 */
    vf high_pass[2];
    vf input[RESAMPLER_TAPS - 1];
    vf last_resampled;
    vf speech[SPEECH_KEPT];
    vf isp[AMRWB_ORDER];          /* quantised */
    vf isf_residual[AMRWB_ORDER]; /* quantised */
    vf weighting[REACH];          /* R at the end of the frame */
    vf coarse[COARSE_KEPT];       /* decimated, for the open-loop search */
    vf decimator;
    vf coarse_lag;
    vf error[REACH]; /* residual less excitation */
    vf last_excitation;
    vf tilt;
    vf correction_roots[GAIN_PREDICTOR_ORDER];
    vf isf_gap, mean_pitch_gain;
    vf growth[GROWTH_KEPT];
};

enum { MEMORY_WORDS = ROUND_UP(sizeof(struct amrwb_encoder_memory) / sizeof(vf), 16) };

struct amrwb_encoder_batch {
    unsigned count; /* of lanes in use */
    vi mode;
    vmask low_rate; /* 6.60 or 8.85 kbit/s */
    union {
        struct amrwb_encoder_memory memory;
        vf memory_words[MEMORY_WORDS];
    };
    vi fields[AMRWB_FIELDS];
    vf weighting[REACH]; /* R at the end of this frame */
    vf residual[AMRWB_CORE_SAMPLES];
    vi open_loop_lag[2];
    vi lag_base; /* of the 16 whole lags that a relative index can express */
    /* One row a call, since each call reads it at its own lag. */
    alignas(CACHE_LINE) float excitation[LANES][EXCITATION_KEPT + AMRWB_CORE_SAMPLES + 16];
};

struct amrwb_subframe {
    int number;
    vi *fields;
    vmask clip_pitch_gain;
    vf weighting[REACH];
    vi tap_pairs[TAP_PAIRS];   /* R(k) and R(k - 1) in 16 bits, with k = 0 in the middle */
    vf target[AMRWB_SUBFRAME]; /* R applied to the past error and this residual */

    vi lag; /* in quarter samples */
    vf adaptive[AMRWB_SUBFRAME];
    vf weighted_adaptive[AMRWB_SUBFRAME]; /* R applied to it */
    vf adaptive_match, adaptive_energy;   /* its products with `target` and with that */

    vf code[AMRWB_SUBFRAME]; /* the pulses, after the tilt and periodicity filters */
    vf code_energy;          /* weighted */

    vf pitch_gain, code_gain;
};

/* The stages, in the order in which they run. */
#define amrwb_take_input ISA_NAME(amrwb_take_input)
#define amrwb_code_envelope ISA_NAME(amrwb_code_envelope)
#define amrwb_quantise_isf ISA_NAME(amrwb_quantise_isf)
#define amrwb_estimate_pitch ISA_NAME(amrwb_estimate_pitch)
#define amrwb_pair_taps ISA_NAME(amrwb_pair_taps)
#define amrwb_weigh ISA_NAME(amrwb_weigh)
#define amrwb_search_lag ISA_NAME(amrwb_search_lag)
#define amrwb_build_adaptive ISA_NAME(amrwb_build_adaptive)
#define amrwb_search_pulses ISA_NAME(amrwb_search_pulses)
#define amrwb_quantise_gains ISA_NAME(amrwb_quantise_gains)
#define amrwb_pack_frames ISA_NAME(amrwb_pack_frames)
#define amrwb_watch_resonances ISA_NAME(amrwb_watch_resonances)
#define amrwb_must_clip ISA_NAME(amrwb_must_clip)
#define amrwb_watch_pitch ISA_NAME(amrwb_watch_pitch)

/* Fills `speech` with the kept samples and the new ones, pre-emphasised, at 12.8 kHz. */
void amrwb_take_input(struct amrwb_encoder_memory *memory, void *const pcm[LANES],
                      vf speech[ANALYSIS_SAMPLES]);
/* Sets the ISF fields, the residual and the frame's weighting. */
void amrwb_code_envelope(struct amrwb_encoder_batch *batch, const vf speech[ANALYSIS_SAMPLES]);
/* Replaces `isf` with what the decoder will have. */
void amrwb_quantise_isf(struct amrwb_encoder_batch *batch, vf isf[AMRWB_ORDER]);
void amrwb_estimate_pitch(struct amrwb_encoder_batch *batch);
void amrwb_pair_taps(struct amrwb_subframe *subframe);
/* Applies R to a subframe and the `past` samples before it: 0 or REACH. All others count as 0. */
void amrwb_weigh(vf out[AMRWB_SUBFRAME], const struct amrwb_subframe *subframe, const vf *in,
                 int past);
void amrwb_search_lag(struct amrwb_encoder_batch *batch, struct amrwb_subframe *subframe);
void amrwb_build_adaptive(struct amrwb_encoder_batch *batch, struct amrwb_subframe *subframe);
void amrwb_search_pulses(const struct amrwb_encoder_batch *batch, struct amrwb_subframe *subframe);
void amrwb_quantise_gains(struct amrwb_encoder_batch *batch, struct amrwb_subframe *subframe);
void amrwb_pack_frames(const struct amrwb_encoder_batch *batch, const struct codec_job *jobs);

/* The guards: once a frame with the unquantised ISFs, then before and after each subframe's
 * gains. amrwb_must_clip gives the lanes whose pitch gain must stay below 1. */
void amrwb_watch_resonances(struct amrwb_encoder_batch *batch, const vf isf[AMRWB_ORDER]);
vmask amrwb_must_clip(const struct amrwb_encoder_batch *batch, vi lag);
void amrwb_watch_pitch(struct amrwb_encoder_batch *batch, const struct amrwb_subframe *subframe);

/* Points each row at the subframe's first sample of excitation, less `back`. */
KERNEL void excitation_rows(void *rows[LANES], struct amrwb_encoder_batch *batch, int subframe,
                            vi back)
{
    for (int lane = 0; lane < LANES; lane++)
        rows[lane] =
            &batch->excitation[lane][EXCITATION_KEPT + subframe * AMRWB_SUBFRAME - back[lane]];
}

/* The pitch gain that best fits a vector, before quantisation (TS 26.190 5.7). */
KERNEL vf fitted_pitch_gain(const struct amrwb_subframe *subframe, vf match, vf energy)
{
    const vf limit = vf_select(subframe->clip_pitch_gain, vf_splat(0.95f), vf_splat(1.2f));
    return vf_min(vf_max(match / energy, vf_splat(0)), limit);
}

/* A subframe's filters lie between the last frame's, if any, and this one's (5.2.6). */
KERNEL void interpolate_frames(vf *out, const vf *last, const vf *current, int count,
                               const struct amrwb_encoder_memory *memory, int subframe)
{
    static const float last_share[AMRWB_SUBFRAMES] = {0.55f, 0.2f, 0.04f, 0};
    const vf share = last_share[subframe] * memory->started;
#pragma GCC unroll 4
    for (int n = 0; n < count; n++)
        out[n] = current[n] + share * (last[n] - current[n]);
}
