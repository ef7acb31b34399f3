/* The split, two-stage vector quantiser of the ISFs (TS 26.190 5.2.5).
 *
 * The standard keeps four first-stage survivors and weights all errors alike. Keeping one, and
 * weighting the errors near formants, is cheaper and no worse. */
#include "codecs/acelp/correlate.h"
#include "codecs/amrwb/encoder/batch.h"

enum {
    ROW_BITS = 8,
    SPLIT = 9,    /* the first component of the upper part */
    IN_BAND = 12, /* components that shape what is below 4 kHz */
};

struct codebook {
    const float *rows;
    int count;
    int first, width; /* of the components that it covers */
};

#define CODEBOOK(table, first)                                                                     \
    ((struct codebook){(const float *)(table), ARRAY_SIZE(table), first, ARRAY_SIZE((table)[0])})

struct quantiser {
    vf error[AMRWB_ORDER];   /* the target, less the rows chosen so far */
    vf weights[AMRWB_ORDER]; /* of the errors before they are squared */
};

KERNEL vf nearest_of_block(const struct quantiser *quantiser, struct codebook book,
                           const vf *weighted_error, int first_row)
{
    const float *rows = book.rows + first_row * book.width;
    vf sums[ACELP_BLOCK] = {0};
#pragma GCC unroll 9
    for (int i = 0; i < book.width; i++) {
#pragma GCC unroll 8
        for (int row = 0; row < ACELP_BLOCK; row++) {
            const float entry = rows[row * book.width + i];
            const vf difference = weighted_error[i] - quantiser->weights[book.first + i] * entry;
            sums[row] += difference * difference;
        }
    }
    vf least = acelp_tag(sums[0], vi_splat(0), ROW_BITS);
#pragma GCC unroll 8
    for (int row = 1; row < ACELP_BLOCK; row++)
        least = vf_min(least, acelp_tag(sums[row], vi_splat(row), ROW_BITS));
    return (vf)((vi)least | first_row);
}

/* In the given lanes, sets `field` to the nearest row and takes that row from the error. */
KERNEL void choose_row(struct quantiser *quantiser, struct codebook book, vmask lanes, vi *field)
{
    vf *error = quantiser->error + book.first;
    vf weighted_error[SPLIT], least = vf_splat(FLT_MAX);
    for (int i = 0; i < book.width; i++)
        weighted_error[i] = quantiser->weights[book.first + i] * error[i];
    for (int row = 0; row < book.count; row += ACELP_BLOCK)
        least = vf_min(nearest_of_block(quantiser, book, weighted_error, row), least);

    const vi row = acelp_tag_number(least, ROW_BITS) & (book.count - 1);
    *field = vi_select(lanes, row, *field);
    for (int i = 0; i < book.width; i++)
        error[i] =
            vf_select(lanes, error[i] - vf_look_up(book.rows + i, row * book.width), error[i]);
}

static void choose_rows(struct quantiser *quantiser, vmask smallest, vi *fields)
{
    const vmask all = smallest | ~smallest, others = ~smallest;
    choose_row(quantiser, CODEBOOK(amrwb_isf_stage1_low, 0), all, &fields[0]);
    choose_row(quantiser, CODEBOOK(amrwb_isf_stage1_high, 9), all, &fields[1]);
    if (vmask_bits(smallest)) {
        choose_row(quantiser, CODEBOOK(amrwb_isf36_a, 0), smallest, &fields[2]);
        choose_row(quantiser, CODEBOOK(amrwb_isf36_b, 5), smallest, &fields[3]);
        choose_row(quantiser, CODEBOOK(amrwb_isf36_c, 9), smallest, &fields[4]);
    }
    if (vmask_bits(others)) {
        choose_row(quantiser, CODEBOOK(amrwb_isf46_a, 0), others, &fields[2]);
        choose_row(quantiser, CODEBOOK(amrwb_isf46_b, 3), others, &fields[3]);
        choose_row(quantiser, CODEBOOK(amrwb_isf46_c, 6), others, &fields[4]);
        choose_row(quantiser, CODEBOOK(amrwb_isf46_d, 9), others, &fields[5]);
        choose_row(quantiser, CODEBOOK(amrwb_isf46_e, 12), others, &fields[6]);
    }
}

/* ISFs draw together at a formant, and the low formants matter most. */
static void find_weights(vf weights[AMRWB_ORDER], const vf isf[AMRWB_ORDER])
{
    vf below = 700.0f / (300.0f + isf[0]);
    for (int i = 0; i < SPLIT; i++) {
        const vf above = 700.0f / (300.0f + vf_abs(isf[i + 1] - isf[i]));
        weights[i] = vf_sqrt(below + above) * (1.56f - 0.07f * (float)i);
        below = above;
    }
    for (int i = SPLIT; i < AMRWB_ORDER; i++)
        weights[i] = vf_splat(i < IN_BAND ? 1 : 0.4f);
}

void amrwb_quantise_isf(struct amrwb_encoder_batch *batch, vf isf[AMRWB_ORDER])
{
    struct quantiser quantiser;
    vf *residual = batch->memory.isf_residual;
    find_weights(quantiser.weights, isf);
    for (int i = 0; i < AMRWB_ORDER; i++)
        quantiser.error[i] = residual[i] = isf[i] - amrwb_isf_mean[i] - residual[i] * (1 / 3.0f);
    vf_clear((vf *)batch->fields + AMRWB_ISF, AMRWB_FIRST_SUBFRAME - AMRWB_ISF);
    choose_rows(&quantiser, vi_equal(batch->mode, vi_splat(AMRWB_6K60)), batch->fields + AMRWB_ISF);
    for (int i = 0; i < AMRWB_ORDER; i++) {
        residual[i] -= quantiser.error[i];
        isf[i] -= quantiser.error[i];
    }
    vf below = {0};
    for (int i = 0; i < AMRWB_ORDER - 1; i++)
        below = isf[i] = vf_max(isf[i], below + (float)AMRWB_ISF_GAP);
}
