#include "lib/lmr/tetra/payload.h"

#include <string.h>

#include "base/util.h"

enum {
    BLOCK_HEADER_SIZE = 2,
    BLOCK_SIZE = BLOCK_HEADER_SIZE + TETRA_FRAME_SIZE,
    FIRST_HALF_BIT = 0x80,
    FIRST_BAD_BIT = 0x04,
    SECOND_BAD_BIT = 0x02,
    UNDECRYPTED_BIT = 0x01,
    LAST_WITH_SECOND_SPEECH = 2, /* of the stealing codes */
};

/* Both halves' headers describe the whole pair. */
static enum tetra_content block_content(uint8_t header)
{
    const bool first = header & FIRST_HALF_BIT;
    const unsigned stealing = header >> 3 & 7;
    if (stealing > (first ? 0 : LAST_WITH_SECOND_SPEECH))
        return TETRA_NO_SPEECH;
    if (header & UNDECRYPTED_BIT)
        return TETRA_UNDECRYPTED;
    return header & (first ? FIRST_BAD_BIT : SECOND_BAD_BIT) ? TETRA_BAD : TETRA_SPEECH;
}

static enum counter parse_audio(const uint8_t *octets, size_t size, struct tetra_payload *payload)
{
    if (!size || size % BLOCK_SIZE || size / BLOCK_SIZE > TETRA_MAX_HALVES)
        return DROP_LMR_MALFORMED;
    payload->count = size / BLOCK_SIZE;
    for (unsigned i = 0; i < payload->count; i++, octets += BLOCK_SIZE)
        payload->halves[i] =
            (struct tetra_half){block_content(*octets), octets + BLOCK_HEADER_SIZE};
    return PACKETS_USED;
}

static size_t write_audio(uint8_t *out, const uint8_t *frames, unsigned count, uint32_t first)
{
    for (unsigned i = 0; i < count; i++, out += BLOCK_SIZE) {
        out[0] = (first + i) % 2 ? 0 : FIRST_HALF_BIT;
        out[1] = 0;
        memcpy(out + BLOCK_HEADER_SIZE, frames + i * TETRA_FRAME_SIZE, TETRA_FRAME_SIZE);
    }
    return count * BLOCK_SIZE;
}

const struct tetra_format tetra_audio_format = {.parse = parse_audio, .write = write_audio};

enum {
    PDU_HEADER_SIZE = 2,
    EVEN_RATE_BIT = 0x80,
    ADDITIONAL_BIT = 0x02,
    CALL_REFERENCE_BIT = 0x01,
    CALL_REFERENCE_SIZE = 3,
    FRAME_NUMBERS = 17,
    SIGNAL_SIZE = 16, /* a half that was stolen for the U-plane */
};

static enum counter parse_isi(const uint8_t *octets, size_t size, struct tetra_payload *payload)
{
    /* The sizes of both halves, by the contents control. Code 3 is reserved. */
    static const uint8_t layouts[][2] = {
        {TETRA_FRAME_SIZE, TETRA_FRAME_SIZE},
        {SIGNAL_SIZE, TETRA_FRAME_SIZE},
        {SIGNAL_SIZE, SIGNAL_SIZE},
        [4] = {0, TETRA_FRAME_SIZE},
        {0, 0},
        {SIGNAL_SIZE, 0},
        {0, SIGNAL_SIZE},
    };
    if (!size)
        return DROP_LMR_MALFORMED;
    size_t offset = PDU_HEADER_SIZE + !!(octets[0] & ADDITIONAL_BIT) +
                    (octets[0] & CALL_REFERENCE_BIT ? CALL_REFERENCE_SIZE : 0);
    if (size < offset)
        return DROP_LMR_MALFORMED;
    const unsigned traffic_type = octets[offset - 1] >> 4, contents = octets[offset - 1] & 0x0f;
    if (traffic_type)
        return DROP_LMR_UNSUPPORTED;
    if (contents == 3 || contents >= ARRAY_SIZE(layouts) ||
        size != offset + layouts[contents][0] + layouts[contents][1])
        return DROP_LMR_MALFORMED;
    payload->count = 2;
    for (unsigned i = 0; i < 2; offset += layouts[contents][i++])
        payload->halves[i] = (struct tetra_half){
            layouts[contents][i] == TETRA_FRAME_SIZE ? TETRA_SPEECH : TETRA_NO_SPEECH,
            octets + offset};
    return PACKETS_USED;
}

static size_t write_isi(uint8_t *out, const uint8_t *frames, unsigned count, uint32_t first)
{
    out[0] = EVEN_RATE_BIT | (1 + first / 2 % FRAME_NUMBERS) << 2;
    out[1] = 0;
    memcpy(out + PDU_HEADER_SIZE, frames, count * TETRA_FRAME_SIZE);
    return PDU_HEADER_SIZE + count * TETRA_FRAME_SIZE;
}

const struct tetra_format tetra_isi_format = {
    .parse = parse_isi, .write = write_isi, .whole_slots = true};
