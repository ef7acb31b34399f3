#include "codecs/amrwb/fields.h"

#include <string.h>

#include "base/util.h"

void amrwb_read_fields(const struct coded_frame *frame, uint32_t fields[AMRWB_FIELDS])
{
    const struct amrwb_bit *order = amrwb_bit_order[frame->type];
    memset(fields, 0, AMRWB_FIELDS * sizeof(*fields));
    for (unsigned n = 0; n < amrwb_frame_bits(frame->type); n++)
        fields[order[n].field] |= (frame->bits[n / 8] >> (7 - n % 8) & 1u) << order[n].bit;
}

void amrwb_write_fields(struct coded_frame *frame, const uint32_t fields[AMRWB_FIELDS])
{
    const struct amrwb_bit *order = amrwb_bit_order[frame->type];
    memset(frame->bits, 0, sizeof(frame->bits));
    for (unsigned n = 0; n < amrwb_frame_bits(frame->type); n++)
        frame->bits[n / 8] |= (fields[order[n].field] >> order[n].bit & 1) << (7 - n % 8);
}

/* TS 26.190 clause 5.7: the longer the lag, the coarser its steps. */
static int absolute_lag_quarters(int index, int width)
{
    if (width == 8)
        return index < 116 ? 4 * AMRWB_MIN_LAG + 2 * index : 4 * (index - 24);
    if (index < 376)
        return 4 * AMRWB_MIN_LAG + index;
    return index < 440 ? 4 * 128 + 2 * (index - 376) : 4 * (index - 280);
}

void amrwb_read_pitch(const struct coded_frame *frame, struct amrwb_pitch pitch[AMRWB_SUBFRAMES])
{
    uint32_t fields[AMRWB_FIELDS];
    amrwb_read_fields(frame, fields);
    const struct amrwb_gain *gains = frame->type <= AMRWB_8K85 ? amrwb_gain6 : amrwb_gain7;
    int base = 0;
    for (int subframe = 0; subframe < AMRWB_SUBFRAMES; subframe++) {
        const int width = amrwb_modes[frame->type].lag_bits[subframe];
        const int index = (int)fields[AMRWB_FIELD(subframe, AMRWB_LAG)];
        int quarters = 4 * base + (width == 5 ? 2 : 1) * index;
        if (width >= 8) {
            quarters = absolute_lag_quarters(index, width);
            base = MIN(MAX(quarters / 4 - 8, AMRWB_MIN_LAG), AMRWB_MAX_LAG - 15);
        }
        pitch[subframe].lag = quarters / 4.0f;
        pitch[subframe].gain = gains[fields[AMRWB_FIELD(subframe, AMRWB_GAIN)]].pitch;
    }
}
