/* Turns a subframe's pulses into the indices of its tracks (TS 26.190 5.8.2). */
#pragma once

#include "codecs/amrwb/tables.h"

/* Up to six pulses of one track, an octet each: the position in the subframe, and below that 1 if
 * the pulse is negative. An empty list is 0. */
typedef uint64_t pulse_list;

static inline pulse_list pulse_list_add(pulse_list list, unsigned position, bool negative)
{
    return list << 8 | position << 1 | negative;
}

/* Each list has the mode's number of pulses, in any order. Those that share a position must share
 * their sign. */
void amrwb_index_pulses(uint32_t indices[AMRWB_TRACKS], const pulse_list tracks[AMRWB_TRACKS],
                        int mode);
