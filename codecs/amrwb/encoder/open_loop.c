/* A coarse pitch for each half of the frame, from the residual at 3.2 kHz (TS 26.190 5.4). */
#include <math.h>

#include "codecs/acelp/correlate.h"
#include "codecs/amrwb/encoder/batch.h"

enum {
    COARSE_SAMPLES = AMRWB_CORE_SAMPLES / DECIMATION,
    HALF = COARSE_SAMPLES / 2,
    LONGEST = (AMRWB_MAX_LAG + 1) / DECIMATION,
    CANDIDATES = LONGEST - AMRWB_MIN_LAG / DECIMATION + 1,
    CANDIDATE_BITS = 6,
};

/* Both are indexed by LONGEST less the lag. */
struct likeness {
    vf product[CANDIDATES], energy[CANDIDATES];
};

/* 1 / (1 - 0.85 z^-1) and a sum of four, arranged to recur once an output. */
static void decimate(vf *out, const vf *residual, vf *memory)
{
    vf carried = *memory;
    for (int n = 0; n < COARSE_SAMPLES; n++, residual += DECIMATION) {
        out[n] = carried +
                 (3.19f * residual[0] + 2.57f * residual[1] + 1.85f * residual[2] + residual[3]);
        carried =
            0.52f * out[n] + (0.61f * residual[1] + 1.34f * residual[2] + 2.19f * residual[3]);
    }
    *memory = carried;
}

static void compare_with_past(struct likeness *likeness, const vf *half)
{
    acelp_correlate(likeness->product, CANDIDATES, half, HALF, half - LONGEST);
    acelp_sliding_energy(likeness->energy, CANDIDATES, half - LONGEST, HALF);
}

/* Favours short lags, so as not to take a multiple of the period, and lags near the last one. */
static vi best_lag(const struct likeness *likeness, vf last_lag)
{
    vf best = vf_splat(-FLT_MAX);
    for (int n = 0; n < CANDIDATES; n++) {
        const float lag = (float)((LONGEST - n) * DECIMATION);
        const vf product = likeness->product[n];
        const vf favour = vf_max(1.44f - 0.022f * vf_abs(last_lag - lag), vf_splat(1));
        const vf score =
            favour * product * vf_abs(product) / (sqrtf(lag) * (likeness->energy[n] + 1.0f));
        best = vf_max(acelp_tag(score, vi_splat(LONGEST - n), CANDIDATE_BITS), best);
    }
    return acelp_tag_number(best, CANDIDATE_BITS) * DECIMATION;
}

void amrwb_estimate_pitch(struct encoder_batch *batch)
{
    struct encoder_memory *memory = &batch->memory;
    vf coarse[COARSE_KEPT + COARSE_SAMPLES];
    vf_copy(coarse, memory->coarse, COARSE_KEPT);
    decimate(coarse + COARSE_KEPT, batch->residual, &memory->decimator);
    vf_copy(memory->coarse, coarse + COARSE_SAMPLES, COARSE_KEPT);

    struct likeness halves[2];
    for (int half = 0; half < 2; half++)
        compare_with_past(&halves[half], coarse + COARSE_KEPT + half * HALF);
    /* At 6.60 kbit/s the first lag must serve the whole frame. */
    const vf share =
        vf_select(vi_equal(batch->mode, vi_splat(AMRWB_6K60)), vf_splat(1), vf_splat(0));
    for (int n = 0; n < CANDIDATES; n++) {
        halves[0].product[n] += share * halves[1].product[n];
        halves[0].energy[n] += share * halves[1].energy[n];
    }
    for (int half = 0; half < 2; half++) {
        batch->open_loop_lag[half] = best_lag(&halves[half], memory->coarse_lag);
        memory->coarse_lag = vf_from_int(batch->open_loop_lag[half]);
    }
}
