#include "codecs/amrwb/fields.h"

#include <string.h>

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

void amrwb_read_pitch(const struct coded_frame *frame, struct amrwb_pitch pitch[AMRWB_SUBFRAMES])
{
    uint32_t fields[AMRWB_FIELDS];
    amrwb_read_fields(frame, fields);
    int base = 0;
    for (int n = 0; n < AMRWB_SUBFRAMES; n++) {
        const int width = amrwb_modes[frame->type].lag_bits[n];
        pitch[n].lag = amrwb_lag_quarters(fields[AMRWB_FIELD(n, AMRWB_LAG)], width, &base) / 4.0f;
        pitch[n].gain = amrwb_gains(frame->type)[fields[AMRWB_FIELD(n, AMRWB_GAIN)]].pitch;
    }
}

bool amrwb_is_homing_frame(const struct coded_frame *frame)
{
    /* At 23.85 kbit/s, the high-band gains and one other bit may differ. */
    static const uint8_t free_bits[AMRWB_MAX_OCTETS] = {[3] = 0x40, [9] = 0xff, [10] = 0xff};
    for (unsigned n = 0; n < amrwb_frame_octets(frame->type); n++) {
        const unsigned ignored = frame->type == AMRWB_23K85 ? free_bits[n] : 0;
        if ((frame->bits[n] ^ amrwb_homing_frames[frame->type][n]) & ~ignored)
            return false;
    }
    return true;
}
