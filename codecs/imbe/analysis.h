/* From a frame's samples to its model, one call a lane. */
#pragma once

#include "codecs/imbe/envelope.h"
#include "codecs/imbe/pitch.h"

/* What the analysis carries from frame to frame. */
struct imbe_memory {
    struct imbe_track track;
    vf loudest; /* xi max */
    vi voicing; /* as in struct imbe_codes */
};

struct imbe_analysis {
    vi pitch; /* b0 */
    vi harmonics;
    int most_harmonics;
    vf levels[IMBE_ROW]; /* log2 of the amplitudes */
};

/* `signal` is under imbe_analysis_window, with its centre at sample 0, and wraps around. It is
 * ruined. The frame's voicing is left in `memory`. */
#define imbe_analyse ISA_NAME(imbe_analyse)
void imbe_analyse(struct imbe_analysis *analysis, struct imbe_memory *memory,
                  union imbe_block *signal);
