#include "codecs/amrwb/encoder/pulse_index.h"

/* Here lists are in order of position, so the pulses in one half of a range lie together. A
 * function that codes n pulses takes the first n. Its `bits` is the width of a position within the
 * range. */
enum { TRACK_BITS = 4, POSITION_SHIFT = 3 /* past the sign and the track */ };

static inline pulse_list skip(pulse_list pulses, unsigned count)
{
    return pulses >> 8 * count;
}

static inline uint32_t position(pulse_list pulses, int bits)
{
    return pulses >> POSITION_SHIFT & ((1u << bits) - 1);
}

static inline uint32_t half(pulse_list pulses, int bits)
{
    return pulses >> (POSITION_SHIFT + bits - 1) & 1;
}

static inline unsigned count_in_low_half(pulse_list pulses, unsigned count, int bits)
{
    unsigned low = count;
    for (unsigned n = 0; n < count; n++)
        low -= half(skip(pulses, n), bits);
    return low;
}

static inline uint32_t one_pulse(pulse_list pulses, int bits)
{
    return (uint32_t)(pulses & 1) << bits | position(pulses, bits);
}

/* The order of the two positions tells whether the signs differ. */
static inline uint32_t two_pulses(pulse_list pulses, int bits)
{
    const unsigned differ = (pulses ^ skip(pulses, 1)) & 1;
    return one_pulse(skip(pulses, differ), bits) << bits | position(skip(pulses, !differ), bits);
}

/* Two pulses that share a half, in 2 `bits` bits. */
static inline uint32_t close_pair(pulse_list pulses, int bits)
{
    return half(pulses, bits) << (2 * bits - 1) | two_pulses(pulses, bits - 1);
}

static inline uint32_t three_pulses(pulse_list pulses, int bits)
{
    const unsigned high = half(skip(pulses, 1), bits);
    return one_pulse(skip(pulses, 2 - 2 * high), bits) << 2 * bits |
           close_pair(skip(pulses, high), bits);
}

/* The form that spends one bit more than four_pulses. */
static inline uint32_t two_pairs(pulse_list pulses, int bits)
{
    const unsigned close = 2 * half(skip(pulses, 1), bits);
    return two_pulses(skip(pulses, 2 - close), bits) << 2 * bits |
           close_pair(skip(pulses, close), bits);
}

static uint32_t four_pulses(pulse_list pulses, int bits)
{
    const unsigned low = count_in_low_half(pulses, 4, bits);
    const int less = bits - 1;
    const uint32_t split = low % 4 << (4 * bits - 2);
    const pulse_list high = skip(pulses, low);
    switch (low) {
    case 1:
        return split | one_pulse(pulses, less) << (3 * less + 1) | three_pulses(high, less);
    case 2:
        return split | two_pulses(pulses, less) << (2 * less + 1) | two_pulses(high, less);
    case 3:
        return split | three_pulses(pulses, less) << bits | one_pulse(high, less);
    default:
        return half(pulses, bits) << (4 * less + 1) | two_pairs(pulses, less);
    }
}

static uint32_t five_pulses(pulse_list pulses, int bits)
{
    const unsigned high = half(skip(pulses, 2), bits);
    return high << (5 * bits - 1) |
           three_pulses(skip(pulses, 2 * high), bits - 1) << (2 * bits + 1) |
           two_pulses(skip(pulses, 3 - 3 * high), bits);
}

static uint32_t six_pulses(pulse_list pulses, int bits)
{
    const unsigned low = count_in_low_half(pulses, 6, bits), high = low < 3;
    const unsigned fewer = high ? low : 6 - low;
    const int less = bits - 1;
    const uint32_t split = fewer << (6 * bits - 4) | high << (6 * bits - 5);
    switch (fewer) {
    case 3:
        return split | three_pulses(pulses, less) << (3 * less + 1) |
               three_pulses(skip(pulses, 3), less);
    case 2:
        return split | four_pulses(skip(pulses, 2 * high), less) << (2 * less + 1) |
               two_pulses(skip(pulses, 4 - 4 * high), less);
    default:
        return split | five_pulses(skip(pulses, high), less) << bits |
               one_pulse(skip(pulses, 5 - 5 * high), less);
    }
}

/* Inlined for each count, so that it has no branches. */
__attribute__((always_inline)) static inline pulse_list sorted(pulse_list pulses, unsigned count)
{
    pulse_list out = 0;
#pragma GCC unroll 6
    for (unsigned n = 0; n < count; n++) {
        const unsigned own = (uint8_t)skip(pulses, n);
        unsigned rank = 0;
#pragma GCC unroll 6
        for (unsigned other = 0; other < count; other++)
            rank += (uint8_t)skip(pulses, other) < own + (other < n);
        out |= (pulse_list)own << 8 * rank;
    }
    return out;
}

static inline uint32_t track_index(pulse_list pulses, unsigned count)
{
    if (count <= 2)
        return count == 2 ? two_pulses(sorted(pulses, 2), TRACK_BITS)
                          : one_pulse(pulses, TRACK_BITS);
    if (count <= 4)
        return count == 4 ? four_pulses(sorted(pulses, 4), TRACK_BITS)
                          : three_pulses(sorted(pulses, 3), TRACK_BITS);
    return count == 6 ? six_pulses(sorted(pulses, 6), TRACK_BITS)
                      : five_pulses(sorted(pulses, 5), TRACK_BITS);
}

void amrwb_index_pulses(uint32_t indices[AMRWB_TRACKS], const pulse_list tracks[AMRWB_TRACKS],
                        int mode)
{
    if (mode == AMRWB_6K60) { /* two tracks of 32 positions */
        for (int track = 0; track < AMRWB_TRACKS; track++)
            indices[track] = (tracks[track] & 1) << 5 | tracks[track] >> 2;
        return;
    }
    for (int track = 0; track < AMRWB_TRACKS; track++)
        indices[track] = track_index(tracks[track], amrwb_modes[mode].pulses[track]);
}
