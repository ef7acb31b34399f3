#include "lib/lab/phone_payload.h"

#include "base/util.h"
#include "codecs/amrwb/amrwb.h"

enum { REQUEST_BITS = 4, ENTRY_BITS = 6, NO_REQUEST = 0xf0 };
enum { ENTRY_FOLLOWS = 0x80, ENTRY_GOOD = 0x04 }; /* with the entry at the top of an octet */

/* Into zeros. */
static void copy_bits(uint8_t *to, size_t to_bit, const uint8_t *from, size_t from_bit,
                      size_t count)
{
    for (const size_t end = to_bit + count; to_bit < end; to_bit++, from_bit++)
        to[to_bit / 8] |= (from[from_bit / 8] >> (7 - from_bit % 8) & 1) << (7 - to_bit % 8);
}

static size_t field_bits(size_t bits, bool octet_aligned)
{
    return octet_aligned ? ROUND_UP(bits, 8) : bits;
}

size_t phone_payload_pack(const struct coded_frame *frames, unsigned count, bool octet_aligned,
                          uint8_t out[PHONE_PAYLOAD_MAX])
{
    memset(out, 0, PHONE_PAYLOAD_MAX);
    out[0] = NO_REQUEST;
    size_t at = field_bits(REQUEST_BITS, octet_aligned);
    for (unsigned i = 0; i < count; i++) {
        const uint8_t entry =
            amrwb_frame_header(frames[i].type, frames[i].condition == FRAME_GOOD) |
            (i + 1 < count ? ENTRY_FOLLOWS : 0);
        copy_bits(out, at, &entry, 0, ENTRY_BITS);
        at += field_bits(ENTRY_BITS, octet_aligned);
    }
    for (unsigned i = 0; i < count; i++) {
        const unsigned bits = amrwb_frame_bits(frames[i].type);
        copy_bits(out, at, frames[i].bits, 0, bits);
        at += field_bits(bits, octet_aligned);
    }
    return (at + 7) / 8;
}

unsigned phone_payload_unpack(const uint8_t *payload, size_t size, bool octet_aligned,
                              struct coded_frame frames[STATION_MAX_BUNDLE])
{
    size_t at = field_bits(REQUEST_BITS, octet_aligned), frame_bits = 0;
    unsigned count = 0;
    for (uint8_t entry = ENTRY_FOLLOWS; entry & ENTRY_FOLLOWS; count++) {
        if (count == STATION_MAX_BUNDLE || at + ENTRY_BITS > 8 * size)
            return 0;
        entry = 0;
        copy_bits(&entry, 0, payload, at, ENTRY_BITS);
        at += field_bits(ENTRY_BITS, octet_aligned);
        const uint8_t type = entry >> 3 & 0xf;
        if (amrwb_type_is_reserved(type))
            return 0;
        frames[count] = (struct coded_frame){
            .type = type,
            .size = (uint8_t)amrwb_frame_octets(type),
            .condition = entry & ENTRY_GOOD ? FRAME_GOOD : FRAME_DAMAGED,
        };
        frame_bits += field_bits(amrwb_frame_bits(type), octet_aligned);
    }
    if ((at + frame_bits + 7) / 8 != size)
        return 0;
    for (unsigned i = 0; i < count; i++) {
        const unsigned bits = amrwb_frame_bits(frames[i].type);
        copy_bits(frames[i].bits, 0, payload, at, bits);
        at += field_bits(bits, octet_aligned);
    }
    return count;
}
