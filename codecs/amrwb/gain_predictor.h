/* Predicts the level of a subframe's innovation from the last four gain corrections (TS 26.190
 * clause 5.9). Keeping their tenth roots turns a weighted sum in decibels into a product. */
#pragma once

enum { GAIN_PREDICTOR_ORDER = 4 };

/* -14 dB, as a tenth root. */
#define LEAST_CORRECTION_ROOT 0.85113804f

/* The tenth root of each row's correction: amrwb_gain6's, then amrwb_gain7's. */
extern float amrwb_correction_roots[2][128];

/* 30 dB, plus 0.5, 0.4, 0.3 and 0.2 of the corrections. `roots`, newest first, are floats or
 * vectors. */
#define AMRWB_PREDICTED_LEVEL(roots)                                                               \
    __extension__({                                                                                \
        const __auto_type two_ = (roots)[0] * (roots)[1];                                          \
        const __auto_type three_ = two_ * (roots)[2];                                              \
        const __auto_type four_ = three_ * (roots)[3];                                             \
        (31.622777f * (roots)[0] * two_) * three_ *(four_ * four_);                                \
    })
