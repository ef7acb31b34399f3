#include "codecs/amrwb/gain_predictor.h"

#include <math.h>

#include "base/util.h"
#include "codecs/amrwb/tables.h"

float amrwb_correction_roots[2][128];

__attribute__((constructor)) static void find_correction_roots(void)
{
    for (size_t row = 0; row < ARRAY_SIZE(amrwb_gain6); row++)
        amrwb_correction_roots[0][row] = powf(amrwb_gain6[row].correction, 0.1f);
    for (size_t row = 0; row < ARRAY_SIZE(amrwb_gain7); row++)
        amrwb_correction_roots[1][row] = powf(amrwb_gain7[row].correction, 0.1f);
}
