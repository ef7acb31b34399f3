/* Tables that the encoder derives from the standard's when the program starts. */
#pragma once

#include <stdalign.h>

#include "base/util.h"
#include "codecs/tetra/tables.h"

enum { TETRA_WINDOW = 256, SORTED_ROWS = 512 };

/* An LSP codebook as angles, in rising order of their sum. Near rows are then near each other. */
struct sorted_codebook {
    alignas(CACHE_LINE) float angles[TETRA_LSP_ROW][SORTED_ROWS];
    int32_t rows[SORTED_ROWS]; /* in the standard's order */
    float sums[SORTED_ROWS];
};

struct analysis_tables {
    struct sorted_codebook codebooks[TETRA_LSP_PARTS];
    float window[TETRA_WINDOW];
    float lag_window[TETRA_ORDER + 1];
    float pitch_factors[TETRA_GAIN_ROWS], code_factors[TETRA_GAIN_ROWS]; /* on the two gains */
};

extern struct analysis_tables tetra_analysis;
