/* What the stages of the encoder share while they code one frame each of LANES calls.
 *
 * The standard judges an excitation through 1 / A(z / 0.85). Here the factor is 0.68, which shapes
 * the noise more like the speech and is more intelligible. A filter so smooth needs only four
 * poles. "Weighted" below means that a signal has been through it. */
#pragma once

#include "codecs/acelp/all_pole.h"
#include "codecs/acelp/open_loop.h"
#include "codecs/tetra/model.h"

enum {
    LOOK_AHEAD = 40,
    WEIGHTING_ORDER = 4,
    SPEECH_KEPT = TETRA_ORDER + LOOK_AHEAD,
    COARSE_KEPT = (LONGEST_LAG + 1) / ACELP_DECIMATION,
};

/* What a call keeps between frames, apart from its excitation. Arrays of samples are oldest
 * first. Every member is a vector, so the whole moves to and from the calls as one array. */
struct tetra_encoder_memory {
    vf lsp[TETRA_ORDER]; /* quantised */
    vf last_input;
    vf speech[SPEECH_KEPT];
    vf error[WEIGHTING_ORDER]; /* weighted */
    struct energies energies;
    vf coarse[COARSE_KEPT]; /* decimated, for the open-loop search */
    vf decimator;
    vf coarse_lag;
};

enum { MEMORY_WORDS = ROUND_UP(sizeof(struct tetra_encoder_memory) / sizeof(vf), LANES) };

struct tetra_subframe {
    const vf *residual;
    const vf *weighting;
    vf target[TETRA_SUBFRAME];
    vf target_energy;
    vf adaptive[ROW];                   /* weighted */
    vf adaptive_match, adaptive_energy; /* its products with the target and with itself */
    vf pitch_gain;                      /* the best for it alone */
    vf code[ROW];                       /* weighted */
    vf code_scale;                      /* gives `code` its sign and size */
};

#define tetra_find_lsp ISA_NAME(tetra_find_lsp)
#define tetra_quantise_lsp ISA_NAME(tetra_quantise_lsp)
#define tetra_estimate_pitch ISA_NAME(tetra_estimate_pitch)
#define tetra_search_delay ISA_NAME(tetra_search_delay)
#define tetra_search_pulses ISA_NAME(tetra_search_pulses)
#define tetra_search_gains ISA_NAME(tetra_search_gains)

/* `speech` is the frame, and then its look-ahead. Where the search fails, it gives `last`. */
void tetra_find_lsp(vf lsp[TETRA_ORDER], const vf *speech, const vf last[TETRA_ORDER]);
void tetra_quantise_lsp(vi rows[TETRA_LSP_PARTS], const vf lsp[TETRA_ORDER], unsigned count);
/* One lag for the whole frame. */
vi tetra_estimate_pitch(struct tetra_encoder_memory *memory, const vf residual[TETRA_SAMPLES]);
/* The best delay that the first or a later subframe can have, of the RELATIVE_LAGS from `base`. */
vi tetra_search_delay(struct model *model, const struct tetra_subframe *subframe, vi base,
                      bool first);
/* These two return their bits of the subframe's field. */
vi tetra_search_pulses(const struct model *model, const struct tetra_subframe *subframe);
vi tetra_search_gains(const struct model *model, const struct tetra_subframe *subframe,
                      struct energies predicted);

KERNEL void tetra_weigh_row(vf out[ROW], const struct model *model,
                            const struct tetra_subframe *subframe, size_t offset)
{
    tetra_load_samples(out, ROW, model->lanes, offset);
    acelp_all_pole(out, out, out, 1, TETRA_SUBFRAME, subframe->weighting, WEIGHTING_ORDER);
}
