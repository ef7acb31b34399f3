/* A coarse pitch for each half of the frame, from the residual at 3.2 kHz (TS 26.190 5.4). */
#include "codecs/acelp/open_loop.h"
#include "codecs/amrwb/encoder/batch.h"

enum {
    COARSE_SAMPLES = AMRWB_CORE_SAMPLES / ACELP_DECIMATION,
    HALF = COARSE_SAMPLES / 2,
    LONGEST = (AMRWB_MAX_LAG + 1) / ACELP_DECIMATION,
    CANDIDATES = LONGEST - AMRWB_MIN_LAG / ACELP_DECIMATION + 1,
};

/* Both are indexed by LONGEST less the lag. */
struct likeness {
    vf product[CANDIDATES], energy[CANDIDATES];
};

static void compare_with_past(struct likeness *likeness, const vf *half)
{
    acelp_correlate(likeness->product, CANDIDATES, half, HALF, half - LONGEST);
    acelp_sliding_energy(likeness->energy, CANDIDATES, half - LONGEST, HALF);
}

void amrwb_estimate_pitch(struct amrwb_encoder_batch *batch)
{
    struct amrwb_encoder_memory *memory = &batch->memory;
    vf coarse[COARSE_KEPT + COARSE_SAMPLES];
    vf_copy(coarse, memory->coarse, COARSE_KEPT);
    acelp_decimate(coarse + COARSE_KEPT, COARSE_SAMPLES, batch->residual, &memory->decimator);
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
        batch->open_loop_lag[half] = acelp_best_coarse_lag(
            halves[half].product, halves[half].energy, CANDIDATES, LONGEST, memory->coarse_lag);
        memory->coarse_lag = vf_from_int(batch->open_loop_lag[half]);
    }
}
