/* The decoder's working memory for one frame of up to LANES calls.
 *
 * Recursive filters and per-subframe decisions run a call a lane. The excitation is indexed by each
 * call's own lag, so it is built a call a row, with vectors along time, and then transposed. */
#pragma once

#include "codecs/amrwb/decoder/state.h"
#include "codecs/dsp/batch.h"

enum {
    SUBFRAME_VECTORS = AMRWB_SUBFRAME / LANES,
    FRAME_VECTORS = AMRWB_CORE_SAMPLES / LANES,
};

/* One call's vectors for a subframe. The zeros are for filters that read beyond the ends. */
struct excitation_row {
    vf zeros[SUBFRAME_VECTORS / 2 + 1];
    union {
        vf pulses[SUBFRAME_VECTORS];
        vf enhanced[SUBFRAME_VECTORS]; /* what is synthesised */
    };
    vf adaptive[SUBFRAME_VECTORS];
    vf innovation[1 + SUBFRAME_VECTORS + 1]; /* between zeros */
};

struct amrwb_decoder_batch {
    const struct codec_job *jobs;
    unsigned count;
    unsigned speech_lanes;   /* bit n is set if lane n holds a call that is not in comfort noise */
    unsigned low_rate_lanes; /* those of them at 6.60 or 8.85 kbit/s */

    vu fields[AMRWB_FIELDS];
    vf words[LANE_WORDS];                                  /* enum lane_word */
    vf plan[PLAN_WORDS];                                   /* enum plan_word */
    vf stability;                                          /* of the spectrum, from 0 to 1 */
    vf isp[AMRWB_ORDER];                                   /* at the end of this frame */
    vi speech[RESAMPLER_HISTORY + AMRWB_CORE_SAMPLES / 2]; /* pairs of 16-bit samples */

    float *rings[LANES];    /* of excitation, in each call's state */
    vf energy_parts[LANES]; /* of that excitation, in this frame */
    struct frame_plan plans[LANES];
    struct excitation_row rows[LANES];
};

/* The lowest lane in a set that is not empty. */
#define FIRST_LANE(lanes) __builtin_ctz(lanes)

#define decoder_plan_frames ISA_NAME(amrwb_decoder_plan_frames)
#define decoder_begin_excitation ISA_NAME(amrwb_decoder_begin_excitation)
#define decoder_excite ISA_NAME(amrwb_decoder_excite)
#define decoder_end_excitation ISA_NAME(amrwb_decoder_end_excitation)
#define decoder_find_spectrum ISA_NAME(amrwb_decoder_find_spectrum)
#define decoder_synthesise ISA_NAME(amrwb_decoder_synthesise)
#define decoder_resample ISA_NAME(amrwb_decoder_resample)

/* parameters.c: fills `fields`, `plans` and the sets of lanes. */
void decoder_plan_frames(struct amrwb_decoder_batch *batch);

/* excitation.c: decoder_excite fills each row's `enhanced`. */
void decoder_begin_excitation(struct amrwb_decoder_batch *batch);
void decoder_excite(struct amrwb_decoder_batch *batch, int subframe);
void decoder_end_excitation(struct amrwb_decoder_batch *batch);

/* synthesis.c: these fill `isp` and `stability`, then `speech`, then `pcm`. */
void decoder_find_spectrum(struct amrwb_decoder_batch *batch);
void decoder_synthesise(struct amrwb_decoder_batch *batch, int subframe);
void decoder_resample(struct amrwb_decoder_batch *batch, vf pcm[AMRWB_PCM_SAMPLES]);
