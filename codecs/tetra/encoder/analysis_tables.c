#include "codecs/tetra/encoder/analysis_tables.h"

#include <math.h>
#include <stdlib.h>

#include "codecs/codec.h"

struct analysis_tables tetra_analysis;

struct ranked_row {
    float sum;
    int row;
};

static int compare_rows(const void *first, const void *second)
{
    const struct ranked_row *a = first, *b = second;
    return a->sum != b->sum ? (a->sum > b->sum) - (a->sum < b->sum) : a->row - b->row;
}

static void sort_codebook(struct sorted_codebook *sorted, const int16_t (*table)[TETRA_LSP_ROW],
                          int count, int width)
{
    struct ranked_row ranked[SORTED_ROWS];
    for (int row = 0; row < count; row++) {
        ranked[row] = (struct ranked_row){0, row};
        for (int i = 0; i < width; i++)
            ranked[row].sum += acosf(table[row][i] * 0x1p-15f);
    }
    qsort(ranked, count, sizeof(*ranked), compare_rows);
    for (int n = 0; n < count; n++) {
        sorted->rows[n] = ranked[n].row;
        sorted->sums[n] = ranked[n].sum;
        for (int i = 0; i < width; i++)
            sorted->angles[i][n] = acosf(table[ranked[n].row][i] * 0x1p-15f);
    }
}

/* Two halves of Hamming windows, as in clause 4.2.2.1, but with a shorter fall and less smoothing
 * of the spectrum. */
static void make_windows(struct analysis_tables *tables)
{
    enum { FALL = 24, RISE = TETRA_WINDOW - FALL, SMOOTHING_HZ = 20 };
    for (int n = 0; n < TETRA_WINDOW; n++) {
        const float part = n < RISE ? n / (RISE - 1.0f) : (TETRA_WINDOW - 1 - n) / (FALL - 1.0f);
        tables->window[n] = 0.54f - 0.46f * cosf((float)M_PI * part);
    }
    tables->lag_window[0] = 1.00005f;
    for (int k = 1; k <= TETRA_ORDER; k++) {
        const float angle = 2 * (float)M_PI * SMOOTHING_HZ * k / CODEC_RATE;
        tables->lag_window[k] = expf(-0.5f * angle * angle);
    }
}

__attribute__((constructor)) static void prepare_tables(void)
{
    struct analysis_tables *tables = &tetra_analysis;
    sort_codebook(&tables->codebooks[0], tetra_lsp_low, ARRAY_SIZE(tetra_lsp_low), 3);
    sort_codebook(&tables->codebooks[1], tetra_lsp_middle, ARRAY_SIZE(tetra_lsp_middle), 3);
    sort_codebook(&tables->codebooks[2], tetra_lsp_high, ARRAY_SIZE(tetra_lsp_high), 4);
    make_windows(tables);
    for (int row = 0; row < TETRA_GAIN_ROWS; row++) {
        tables->pitch_factors[row] = exp2f(tetra_gain_rows[row].pitch / 512.0f);
        tables->code_factors[row] = exp2f(tetra_gain_rows[row].code / 512.0f);
    }
}
