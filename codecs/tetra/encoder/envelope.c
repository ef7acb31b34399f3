/* LP analysis and the search of the LSP codebooks (EN 300 395-2 clauses 4.2.2.1 to 4.2.2.3). */
#include <math.h>

#include "codecs/acelp/lp_analysis.h"
#include "codecs/tetra/encoder/analysis_tables.h"
#include "codecs/tetra/encoder/batch.h"

enum {
    WINDOW_START = TETRA_SAMPLES + LOOK_AHEAD - TETRA_WINDOW,
    ROW_BITS = 9,
    ROW_STEP = 16, /* between the places where a search can start */
};

/* One of the three parts of the LSPs, and how many rows its search tries. */
struct part {
    int number, first, width;
    int rows, tried;
};

void tetra_find_lsp(vf lsp[TETRA_ORDER], const vf *speech, const vf last[TETRA_ORDER])
{
    vf windowed[TETRA_WINDOW + TETRA_ORDER], r[TETRA_ORDER + 1], a[TETRA_ORDER + 1];
#pragma GCC unroll 4
    for (int n = 0; n < TETRA_WINDOW; n++)
        windowed[n] = tetra_analysis.window[n] * speech[WINDOW_START + n];
    vf_clear(windowed + TETRA_WINDOW, TETRA_ORDER);
    acelp_autocorrelate(r, TETRA_ORDER, windowed, TETRA_WINDOW);
    for (int k = 0; k <= TETRA_ORDER; k++)
        r[k] *= tetra_analysis.lag_window[k];
    r[0] += 1.0f;
    acelp_levinson(a, TETRA_ORDER, r);
    const vmask failed = acelp_lpc_to_lsp(lsp, TETRA_ORDER, a);
    for (int i = 0; i < TETRA_ORDER; i++)
        lsp[i] = vf_select(failed, last[i] * 0x1p-15f, lsp[i]);
}

/* The start of the sorted rows whose sums lie around that of `angles`. */
KERNEL vi first_row_to_try(struct part part, const vf *angles)
{
    const float *sums = tetra_analysis.codebooks[part.number].sums;
    vf sum = angles[0];
    for (int i = 1; i < part.width; i++)
        sum += angles[i];
    vi first = {0};
    for (int row = ROW_STEP; row + part.tried <= part.rows; row += ROW_STEP) {
        const float middle = sums[row + (part.tried - ROW_STEP) / 2];
        first = vi_select(vf_less(vf_splat(middle), sum), vi_splat(row), first);
    }
    return first;
}

/* Each call tries its own rows, so the vectors run along the codebook. */
KERNEL vi nearest_row(struct part part, const vf *angles, const vf *weights, unsigned count)
{
    const struct sorted_codebook *book = &tetra_analysis.codebooks[part.number];
    const vi first = first_row_to_try(part, angles + part.first);
    vf least[LANES] = {0};
    for (unsigned lane = 0; lane < count; lane++) {
        vf best = vf_splat(FLT_MAX);
#pragma GCC unroll 4
        for (int n = 0; n < part.tried; n += LANES) {
            const int row = first[lane] + n;
            vf distance = {0};
#pragma GCC unroll 4
            for (int i = 0; i < part.width; i++) {
                const float weight = weights[part.first + i][lane];
                const vf error =
                    weight * angles[part.first + i][lane] - weight * vf_load(book->angles[i] + row);
                distance += error * error;
            }
            best = vf_min(acelp_tag(distance, *(const vi *)(book->rows + row), ROW_BITS), best);
        }
        least[lane] = best;
    }
    lanes_transpose(least);
#pragma GCC unroll 16
    for (int n = 1; n < LANES; n++)
        least[0] = vf_min(least[0], least[n]);
    return acelp_tag_number(least[0], ROW_BITS) & (part.rows - 1);
}

/* An error counts for more at a formant, where the lines draw together. */
void tetra_quantise_lsp(vi rows[TETRA_LSP_PARTS], const vf lsp[TETRA_ORDER], unsigned count)
{
    vf angles[TETRA_ORDER + 1], weights[TETRA_ORDER];
    for (int i = 0; i < TETRA_ORDER; i++)
        angles[i] = acelp_arccosine(lsp[i]);
    angles[TETRA_ORDER] = vf_splat((float)M_PI);
    vf below = 1.0f / (0.04f + angles[0]);
    for (int i = 0; i < TETRA_ORDER; i++) {
        const vf above = 1.0f / (0.04f + vf_abs(angles[i + 1] - angles[i]));
        weights[i] = vf_sqrt(below + above);
        below = above;
    }
    rows[0] = nearest_row((struct part){0, 0, 3, 256, 64}, angles, weights, count);
    rows[1] = nearest_row((struct part){1, 3, 3, 512, 96}, angles, weights, count);
    rows[2] = nearest_row((struct part){2, 6, 4, 512, 128}, angles, weights, count);
}
