/* Turns a subframe's pulses into the indices of its tracks (TS 26.190 5.8.2). */
#pragma once

#include "codecs/amrwb/tables.h"

enum { MAX_TRACK_PULSES = 6, MAX_PULSES = AMRWB_TRACKS * MAX_TRACK_PULSES };

struct pulse {
    uint8_t position; /* in the subframe */
    bool negative;
};

/* `pulses`, in any order, fill the mode's tracks exactly. Those that share a position must share
 * their sign. */
void amrwb_index_pulses(uint32_t indices[AMRWB_TRACKS], const struct pulse *pulses, int mode);
