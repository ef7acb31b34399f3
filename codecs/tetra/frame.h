/* The 137 bits of a frame (EN 300 395-2 clause 4.2.2.7), and what its indices mean. */
#pragma once

#include "base/bytes.h"
#include "codecs/codec.h"
#include "codecs/dsp/vector_math.h"
#include "codecs/tetra/tables.h"

/* A subframe is one field here. From its lowest bit it holds the gain row, the pulses' shift, their
 * sign, their four positions and the delay. */
enum tetra_field {
    FIELD_LSP = 0,
    FIELD_SUBFRAME = TETRA_LSP_PARTS,
    TETRA_FIELDS = FIELD_SUBFRAME + TETRA_SUBFRAMES,
};

enum { SHIFT_BIT = 6, SIGN_BIT = 7, FIRST_PULSE_BIT = 8, OTHER_PULSES_BIT = 13, DELAY_BIT = 22 };

/* Delays are in thirds of a sample, and lags in whole ones. */
enum {
    SHORTEST_LAG = 20,
    LONGEST_LAG = 143,
    FIRST_WHOLE_LAG = 85, /* the first subframe has no fractions from here on */
    RELATIVE_LAGS = 10,   /* that the other subframes reach, from the base up */
    FRACTION_OFFSET = 58,
    WHOLE_OFFSET = 112,
    RELATIVE_OFFSET = 2,
};

static const struct {
    uint8_t first, width;
} tetra_layout[TETRA_FIELDS] = {{0, 8}, {8, 9}, {17, 9}, {26, 30}, {56, 27}, {83, 27}, {110, 27}};

KERNEL int32_t tetra_read_field(const struct coded_frame *frame, int field)
{
    const unsigned first = tetra_layout[field].first;
    const uint64_t word = bytes_get_be64(frame->bits + first / 8) << first % 8;
    return (int32_t)(word >> (64 - tetra_layout[field].width));
}

KERNEL void tetra_write_frame(struct coded_frame *frame, const vi fields[TETRA_FIELDS], int lane)
{
    uint64_t words[3] = {0};
#pragma GCC unroll 7
    for (int field = 0; field < TETRA_FIELDS; field++) {
        const unsigned first = tetra_layout[field].first, width = tetra_layout[field].width;
        const uint64_t at_top = (uint64_t)fields[field][lane] << (64 - width);
        words[first / 64] |= at_top >> first % 64;
        if (first % 64 + width > 64)
            words[first / 64 + 1] |= at_top << (64 - first % 64);
    }
    *frame = (struct coded_frame){.size = TETRA_FRAME_SIZE};
    for (int n = 0; n < 3; n++)
        bytes_put_be64(frame->bits + 8 * n, words[n]);
}

/* Rounded down. */
KERNEL vi whole_samples(vi delay)
{
    return vf_truncate(vf_from_int(delay) * 0.33334f);
}

KERNEL vi nearest_lag(vi delay)
{
    return whole_samples(delay + 1);
}

/* The base of the later subframes' lags, when the first has this one. */
KERNEL vi relative_base(vi lag)
{
    return vi_clamp(lag - RELATIVE_LAGS / 2, SHORTEST_LAG, LONGEST_LAG + 1 - RELATIVE_LAGS);
}

KERNEL vi first_delay(vi index)
{
    const vmask fractional = vi_less(index, vi_splat(FIRST_WHOLE_LAG + WHOLE_OFFSET));
    return vi_select(fractional, index + FRACTION_OFFSET, 3 * (index - WHOLE_OFFSET));
}

KERNEL vi first_delay_index(vi delay)
{
    const vmask fractional = vi_less(delay, vi_splat(3 * FIRST_WHOLE_LAG));
    return vi_select(fractional, delay - FRACTION_OFFSET, whole_samples(delay) + WHOLE_OFFSET);
}

/* From the subframe's end on, a pulse is absent. */
KERNEL vi pulse_position(vi field, int pulse)
{
    const vi shift = field >> SHIFT_BIT & 1;
    if (pulse == 0)
        return 2 * (field >> FIRST_PULSE_BIT & 31) + shift;
    return 8 * (field >> (OTHER_PULSES_BIT + 3 * (pulse - 1)) & 7) + 2 * pulse + shift;
}
