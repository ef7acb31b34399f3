/* What the stages of the encoder share while they code one frame each of LANES calls.
 *
 * Errors are weighted by A(z) / A(z / 0.8), so an excitation is judged through 1 / A(z / 0.8).
 * "Weighted" below means that it has been through that filter. */
#pragma once

#include <float.h>

#include "codecs/acelp/open_loop.h"
#include "codecs/tetra/model.h"

enum {
    LOOK_AHEAD = 40,
    SPEECH_KEPT = TETRA_ORDER + LOOK_AHEAD,
    COARSE_KEPT = (LONGEST_LAG + 1) / ACELP_DECIMATION,
};

/* What a call keeps between frames, apart from its excitation. Arrays of samples are oldest
 * first. Every member is a vector, so the whole moves to and from the calls as one array. */
struct encoder_memory {
    vf lsp[TETRA_ORDER]; /* quantised */
    vf last_input;
    vf speech[SPEECH_KEPT];
    vf error[TETRA_ORDER]; /* weighted */
    struct energies energies;
    vf coarse[COARSE_KEPT]; /* decimated, for the open-loop search */
    vf decimator;
    vf coarse_lag;
};

enum { MEMORY_WORDS = ROUND_UP(sizeof(struct encoder_memory) / sizeof(vf), LANES) };

struct subframe {
    const vf *residual;
    vf weighting[TETRA_ORDER + 1];
    vf target[TETRA_SUBFRAME];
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
vi tetra_estimate_pitch(struct encoder_memory *memory, const vf residual[TETRA_SAMPLES]);
/* The best delay that the first or a later subframe can have, of the RELATIVE_LAGS from `base`. */
vi tetra_search_delay(struct model *model, const struct subframe *subframe, vi base, bool first);
/* These two return their bits of the subframe's field. */
vi tetra_search_pulses(const struct model *model, const struct subframe *subframe);
vi tetra_search_gains(const struct model *model, const struct subframe *subframe,
                      struct energies predicted);

KERNEL void tetra_weigh_row(vf out[ROW], const struct model *model, const struct subframe *subframe,
                            size_t offset)
{
    tetra_load_samples(out, ROW, model->lanes, offset);
    tetra_filter(out, out, out, subframe->weighting);
}
