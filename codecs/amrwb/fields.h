/* Reads and changes the fields of one speech frame, without vectors. */
#pragma once

#include "base/util.h"
#include "codecs/amrwb/tables.h"
#include "codecs/codec.h"

/* The frame's type must be a speech mode. */
void amrwb_read_fields(const struct coded_frame *frame, uint32_t fields[AMRWB_FIELDS]);
void amrwb_write_fields(struct coded_frame *frame, const uint32_t fields[AMRWB_FIELDS]);
bool amrwb_is_homing_frame(const struct coded_frame *frame);

static inline const struct amrwb_gain *amrwb_gains(unsigned mode)
{
    return mode <= AMRWB_8K85 ? amrwb_gain6 : amrwb_gain7;
}

/* The lag in quarter samples (TS 26.190 clause 5.7). An index of 8 or 9 bits is absolute, in steps
 * that grow with the lag, and sets `base`. A narrower one counts from `base`. */
static inline int amrwb_lag_quarters(int index, int width, int *base)
{
    if (width < 8)
        return 4 * *base + (width == 5 ? 2 * index : index);
    const int fine = 4 * AMRWB_MIN_LAG + (width == 8 ? 2 * index : index);
    const int half = width == 8 ? 0 : 4 * 128 + 2 * (index - 376);
    const int whole = 4 * (index - (width == 8 ? 24 : 280));
    const int coarse = MAX(half, whole), quarters = MAX(fine, coarse);
    const int lowest = MAX(quarters / 4 - 8, AMRWB_MIN_LAG);
    *base = MIN(lowest, AMRWB_MAX_LAG - 15);
    return quarters;
}

struct amrwb_pitch {
    float lag; /* samples at 12.8 kHz */
    float gain;
};

void amrwb_read_pitch(const struct coded_frame *frame, struct amrwb_pitch pitch[AMRWB_SUBFRAMES]);
