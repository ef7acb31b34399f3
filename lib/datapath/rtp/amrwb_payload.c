#include "lib/datapath/rtp/amrwb_payload.h"

#include "base/bytes.h"
#include "base/util.h"

/* A table entry is F(1) FT(4) Q(1). */
enum { REQUEST_BITS = 4, ENTRY_BITS = 6, ENTRY_FOLLOWED = 0x20, ENTRY_GOOD = 0x01 };

static unsigned entry_type(unsigned entry)
{
    return entry >> 1 & 0x0f;
}

static unsigned stride(const struct amrwb_payload *payload, unsigned bits)
{
    return payload->octet_aligned ? ROUND_UP(bits, 8) : bits;
}

static unsigned read_entry(const struct amrwb_payload *payload, unsigned bit)
{
    const uint8_t *first = payload->octets + bit / 8;
    const uint8_t *last = payload->octets + (bit + ENTRY_BITS - 1) / 8;
    return (*first << 8 | *last) >> (16 - ENTRY_BITS - bit % 8) & ((1 << ENTRY_BITS) - 1);
}

bool amrwb_payload_parse(struct amrwb_payload *payload, const uint8_t *octets, size_t size,
                         bool octet_aligned)
{
    *payload =
        (struct amrwb_payload){.octets = octets, .size = size, .octet_aligned = octet_aligned};
    unsigned bit = payload->entry_bit = stride(payload, REQUEST_BITS);
    unsigned speech_bits = 0, entry;
    do {
        if (bit + ENTRY_BITS > 8 * size || payload->frame_count == AMRWB_PAYLOAD_MAX_FRAMES)
            return false;
        entry = read_entry(payload, bit);
        const unsigned type = entry_type(entry);
        if (amrwb_type_is_reserved(type))
            return false;
        payload->frame_count++;
        payload->has_speech |= type < AMRWB_MODES;
        speech_bits += stride(payload, amrwb_frame_bits(type));
        bit += stride(payload, ENTRY_BITS);
    } while (entry & ENTRY_FOLLOWED);
    payload->request = octets[0] >> 4;
    payload->frame_bit = bit;
    return (bit + speech_bits + 7) / 8 == size;
}

/* Copies `count` octets that begin `shift` bits into `in`, reading no more than `available`. */
static void copy_shifted(uint8_t *out, const uint8_t *in, size_t available, unsigned shift,
                         size_t count)
{
    size_t at = 0;
    for (; at + 8 <= count && at + 8 < available; at += 8)
        bytes_put_be64(out + at, bytes_get_be64(in + at) << shift | in[at + 8] >> (8 - shift));
    for (; at < count; at++)
        out[at] = (uint8_t)(in[at] << shift | (at + 1 < available ? in[at + 1] >> (8 - shift) : 0));
}

void amrwb_payload_next(struct amrwb_payload *payload, struct coded_frame *frame)
{
    const unsigned entry = read_entry(payload, payload->entry_bit);
    const unsigned type = entry_type(entry), bits = amrwb_frame_bits(type);
    const size_t first = payload->frame_bit / 8, size = amrwb_frame_octets(type);
    *frame = (struct coded_frame){.size = (uint8_t)size, .type = (uint8_t)type};
    if (size) {
        copy_shifted(frame->bits, payload->octets + first, payload->size - first,
                     payload->frame_bit % 8, size);
        frame->bits[size - 1] &= (uint8_t)(0xff << (8 * size - bits));
        frame->condition = entry & ENTRY_GOOD ? FRAME_GOOD : FRAME_DAMAGED;
    } else if (type == AMRWB_SPEECH_LOST) {
        frame->condition = FRAME_LOST;
    }
    payload->entry_bit += stride(payload, ENTRY_BITS);
    payload->frame_bit += stride(payload, bits);
}

size_t amrwb_payload_write(uint8_t *out, bool octet_aligned, uint8_t request,
                           const struct coded_frame *frame)
{
    const bool has_bits = frame->condition == FRAME_GOOD || frame->condition == FRAME_DAMAGED;
    const unsigned type = has_bits ? frame->type : AMRWB_SPEECH_LOST;
    const uint8_t entry = amrwb_frame_header(type, frame->condition != FRAME_DAMAGED);
    const size_t octets = amrwb_frame_octets(type);
    if (octet_aligned) {
        out[0] = (uint8_t)(request << 4);
        out[1] = entry;
        memcpy(out + 2, frame->bits, AMRWB_MAX_OCTETS);
        return 2 + octets;
    }
    /* The frame begins two bits into the second octet. */
    out[0] = (uint8_t)(request << 4 | entry >> 4);
    out[1] = (uint8_t)(entry << 4 | (octets ? frame->bits[0] >> 2 : 0));
    copy_shifted(out + 2, frame->bits, AMRWB_MAX_OCTETS, 6, octets);
    const unsigned bits = REQUEST_BITS + ENTRY_BITS + amrwb_frame_bits(type), size = (bits + 7) / 8;
    out[size - 1] &= (uint8_t)(0xff << (8 * size - bits));
    return size;
}

uint8_t amrwb_payload_mode_within(uint16_t mode_set, uint8_t limit)
{
    const unsigned allowed = mode_set & ((2U << limit) - 1);
    return (uint8_t)(allowed ? 31 - __builtin_clz(allowed) : __builtin_ctz(mode_set));
}
