/* Spreads a batch of jobs over the lanes. */
#pragma once

#include "codecs/codec.h"
#include "codecs/dsp/lanes.h"

/* Calls `run` for at most LANES jobs at a time. */
KERNEL void run_by_lanes(void (*run)(const struct codec_job *, unsigned),
                         const struct codec_job *jobs, unsigned count)
{
    for (unsigned first = 0; first < count; first += LANES)
        run(jobs + first, count - first < LANES ? count - first : LANES);
}

struct lane_rows {
    void *states[LANES], *pcm[LANES];
};

/* Spare lanes point at the first job's rows. lanes_store writes lane 0 last, so whatever they
 * compute is overwritten. */
KERNEL struct lane_rows lane_rows_of(const struct codec_job *jobs, unsigned count)
{
    struct lane_rows rows;
    for (unsigned lane = 0; lane < LANES; lane++) {
        const struct codec_job *job = &jobs[lane < count ? lane : 0];
        rows.states[lane] = job->state;
        rows.pcm[lane] = job->pcm;
    }
    return rows;
}
