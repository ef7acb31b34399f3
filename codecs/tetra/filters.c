/* From the LSP indices to each subframe's filters (EN 300 395-2 clauses 4.2.2.2 to 4.2.2.5). */
#include "codecs/acelp/all_pole.h"
#include "codecs/acelp/correlate.h"
#include "codecs/acelp/synthesis.h"
#include "codecs/tetra/model.h"

enum { SHAPE_SAMPLES = 30 }; /* by which a pulse's response has fallen 60 dB */

#define MAX_FILTER_GAIN 2048.0f

KERNEL void look_up_part(vf *lsp, int width, const int16_t (*table)[TETRA_LSP_ROW], vi row)
{
    vf values[TETRA_LSP_ROW];
    vf_from_pair(values, vi_look_up(table[0], 2 * row));
    vf_from_pair(values + 2, vi_look_up(table[0] + 2, 2 * row));
    vf_copy(lsp, values, width);
}

KERNEL void widen_seam(vf pair[2], float least)
{
    const vf push = vf_floor(0.5f * vf_max(least - (pair[0] - pair[1]), vf_splat(0)));
    pair[0] += push;
    pair[1] -= push;
}

static void look_up_lsp(vf lsp[TETRA_ORDER], const vi rows[TETRA_LSP_PARTS],
                        const vf last[TETRA_ORDER], vmask lost)
{
    look_up_part(lsp, 3, tetra_lsp_low, rows[0]);
    look_up_part(lsp + 3, 3, tetra_lsp_middle, rows[1]);
    look_up_part(lsp + 6, 4, tetra_lsp_high, rows[2]);
    widen_seam(lsp + 2, 917);
    widen_seam(lsp + 5, 1245);
    for (int i = 1; i < TETRA_ORDER; i++)
        lost |= vf_at_most(lsp[i - 1], lsp[i]);
    for (int i = 0; i < TETRA_ORDER; i++)
        lsp[i] = vf_select(lost, last[i], lsp[i]);
}

/* Rounding as the fixed-point decoder does keeps sharp resonances where it has them. */
static void find_predictor(vf a[TETRA_ORDER + 1], int subframe, const vf *last, const vf *lsp)
{
    const float share = (float)(subframe + 1) / TETRA_SUBFRAMES;
    vf cosines[TETRA_ORDER], exact[TETRA_ORDER + 1];
#pragma GCC unroll 10
    for (int i = 0; i < TETRA_ORDER; i++)
        cosines[i] = vf_floor(last[i] + share * (lsp[i] - last[i])) * 0x1p-15f;
    acelp_lsp_to_lpc(exact, TETRA_ORDER, cosines);
#pragma GCC unroll 11
    for (int i = 0; i <= TETRA_ORDER; i++)
        a[i] = (exact[i] + 0x1.8p11f) - 0x1.8p11f;
}

void tetra_set_envelope(struct model *model, vf lsp[TETRA_ORDER], const vi rows[TETRA_LSP_PARTS],
                        vmask lost)
{
    vf next[TETRA_ORDER];
    look_up_lsp(next, rows, lsp, lost);
    for (int subframe = 0; subframe < TETRA_SUBFRAMES; subframe++)
        find_predictor(model->a[subframe], subframe, lsp, next);
    vf_copy(lsp, next, TETRA_ORDER);
}

static vf find_filter_gain(const vf a[TETRA_ORDER + 1])
{
    const vf impulse[TETRA_ORDER] = {vf_splat(1)};
    vf response[TETRA_SUBFRAME];
    acelp_all_pole(response, impulse, NULL, 1, TETRA_SUBFRAME, a, TETRA_ORDER);
    return vf_min(acelp_dot(response, response, TETRA_SUBFRAME), vf_splat(MAX_FILTER_GAIN));
}

/* The response of A(z / 0.75) / A(z / 0.85) is a unit pulse, and then that of the difference of the
 * two over the second. */
static void store_shape(struct model *model, const vf a[TETRA_ORDER + 1])
{
    vf zeros[TETRA_ORDER + 1], poles[TETRA_ORDER + 1], shape[PLAIN_SAMPLES],
        words[PLAIN_SAMPLES / 2];
    acelp_widen(zeros, a, TETRA_ORDER, 0.75f);
    acelp_widen(poles, a, TETRA_ORDER, 0.85f);
#pragma GCC unroll 10
    for (int i = 1; i <= TETRA_ORDER; i++)
        zeros[i] -= poles[i];
    shape[0] = vf_splat(1);
    acelp_all_pole(shape + 1, zeros + 1, NULL, 1, SHAPE_SAMPLES, poles, TETRA_ORDER);
    shape[SHAPE_SAMPLES + 1] = vf_splat(0);
#pragma GCC unroll 16
    for (int n = 0; n < PLAIN_SAMPLES / 2; n++)
        words[n] = vf_to_pair(shape[2 * n], shape[2 * n + 1], vf_splat(CODE_UNIT));
    lanes_store(model->lanes, offsetof(struct call_rows, shapes[PLAIN]), words, PLAIN_SAMPLES / 2);
}

void tetra_set_filters(struct model *model, int subframe)
{
    model->start = EXCITATION_KEPT + subframe * TETRA_SUBFRAME;
    store_shape(model, model->a[subframe]);
    model->filter_gain = find_filter_gain(model->a[subframe]);
}
