#include "lib/datapath/lmr/tetra/payload.h"

#include <string.h>

#include "base/util.h"

enum {
    FIRST_HALF_BIT = 0x80,
    STEALING_SHIFT = 3,
    FIRST_BAD_BIT = 0x04,
    SECOND_BAD_BIT = 0x02,
    UNDECRYPTED_BIT = 0x01,
};

bool tetra_half_is_first(const struct tetra_half *half)
{
    return half->control & FIRST_HALF_BIT;
}

enum tetra_content tetra_half_content(const struct tetra_half *half)
{
    /* Of both halves, by the stealing code. */
    static const uint8_t contents[8][2] = {
        {TETRA_SPEECH, TETRA_SPEECH},           {TETRA_NOTHING, TETRA_SPEECH},
        {TETRA_USER_SIGNAL, TETRA_SPEECH},      {TETRA_NOTHING, TETRA_NOTHING},
        {TETRA_NOTHING, TETRA_USER_SIGNAL},     {TETRA_USER_SIGNAL, TETRA_NOTHING},
        {TETRA_USER_SIGNAL, TETRA_USER_SIGNAL}, {TETRA_NOTHING, TETRA_NOTHING},
    };
    const bool first = tetra_half_is_first(half);
    const enum tetra_content content = contents[half->control >> STEALING_SHIFT & 7][!first];
    if (half->control & (first ? FIRST_BAD_BIT : SECOND_BAD_BIT))
        return TETRA_NOTHING;
    return content == TETRA_SPEECH && half->control & UNDECRYPTED_BIT ? TETRA_UNDECRYPTED : content;
}

void tetra_half_from_frame(struct tetra_half *half, const struct coded_frame *frame, bool first)
{
    *half = (struct tetra_half){.control = first ? FIRST_HALF_BIT : 0};
    if (frame->condition == FRAME_GOOD)
        memcpy(half->bits, frame->bits, TETRA_FRAME_SIZE);
    else
        half->control |= first ? FIRST_BAD_BIT : SECOND_BAD_BIT;
}

void tetra_half_to_frame(const struct tetra_half *half, struct coded_frame *frame)
{
    if (tetra_half_content(half) == TETRA_SPEECH)
        passthrough_keep(half->bits, TETRA_FRAME_SIZE, frame);
    else
        *frame = (struct coded_frame){.condition = FRAME_LOST};
}

void tetra_halves_agree(struct tetra_half pair[2])
{
    pair[0].control |= pair[1].control & SECOND_BAD_BIT;
    pair[1].control |= pair[0].control & FIRST_BAD_BIT;
}

static enum counter parse_audio(const uint8_t *octets, size_t size, struct tetra_payload *payload)
{
    if (!size || size % sizeof(struct tetra_half) || size > sizeof(payload->halves))
        return DROP_LMR_MALFORMED;
    payload->count = size / sizeof(struct tetra_half);
    memcpy(payload->halves, octets, size);
    return PACKETS_USED;
}

static size_t write_audio(uint8_t *out, const struct tetra_half *halves, unsigned count,
                          uint32_t first)
{
    memcpy(out, halves, count * sizeof(*halves));
    return count * sizeof(*halves);
}

const struct tetra_format tetra_audio_format = {.parse = parse_audio, .write = write_audio};

enum {
    PDU_HEADER_SIZE = 2,
    EVEN_RATE_BIT = 0x80,
    ADDITIONAL_BIT = 0x02,
    CALL_REFERENCE_BIT = 0x01,
    CALL_REFERENCE_SIZE = 3,
    FRAME_NUMBERS = 17,
    SIGNAL_SIZE = 16,
    RESERVED_CONTENTS = 3,
    BOTH_ABSENT = 5,
};

/* By the PDU's contents control: the sizes of its halves, and the stealing code that says the same.
 */
static const struct {
    uint8_t sizes[2];
    uint8_t stealing;
} layouts[] = {
    {{TETRA_FRAME_SIZE, TETRA_FRAME_SIZE}, 0},
    {{SIGNAL_SIZE, TETRA_FRAME_SIZE}, 2},
    {{SIGNAL_SIZE, SIGNAL_SIZE}, 6},
    [RESERVED_CONTENTS] = {{UINT8_MAX, UINT8_MAX}, 0},
    {{0, TETRA_FRAME_SIZE}, 1},
    [BOTH_ABSENT] = {{0, 0}, 3},
    {{SIGNAL_SIZE, 0}, 5},
    {{0, SIGNAL_SIZE}, 4},
};

static enum counter parse_isi(const uint8_t *octets, size_t size, struct tetra_payload *payload)
{
    if (!size)
        return DROP_LMR_MALFORMED;
    size_t offset = PDU_HEADER_SIZE + !!(octets[0] & ADDITIONAL_BIT) +
                    (octets[0] & CALL_REFERENCE_BIT ? CALL_REFERENCE_SIZE : 0);
    if (size < offset)
        return DROP_LMR_MALFORMED;
    const unsigned traffic_type = octets[offset - 1] >> 4, contents = octets[offset - 1] & 0x0f;
    if (traffic_type)
        return DROP_LMR_UNSUPPORTED;
    if (contents == RESERVED_CONTENTS || contents >= ARRAY_SIZE(layouts) ||
        size != offset + layouts[contents].sizes[0] + layouts[contents].sizes[1])
        return DROP_LMR_MALFORMED;
    payload->count = 2;
    for (unsigned i = 0; i < 2; offset += layouts[contents].sizes[i++]) {
        payload->halves[i] = (struct tetra_half){
            .control = (i ? 0 : FIRST_HALF_BIT) | layouts[contents].stealing << STEALING_SHIFT};
        memcpy(payload->halves[i].bits, octets + offset, layouts[contents].sizes[i]);
    }
    return PACKETS_USED;
}

static uint8_t size_in_pdu(const struct tetra_half *half)
{
    const enum tetra_content content = tetra_half_content(half);
    return content == TETRA_NOTHING       ? 0
           : content == TETRA_USER_SIGNAL ? SIGNAL_SIZE
                                          : TETRA_FRAME_SIZE;
}

/* A PDU cannot have speech in its first half alone. Such a pair goes as absent. */
static size_t write_isi(uint8_t *out, const struct tetra_half *halves, unsigned count,
                        uint32_t first)
{
    const uint8_t sizes[2] = {size_in_pdu(&halves[0]), size_in_pdu(&halves[1])};
    unsigned contents = BOTH_ABSENT;
    for (unsigned i = 0; i < ARRAY_SIZE(layouts); i++)
        if (!memcmp(layouts[i].sizes, sizes, sizeof(sizes)))
            contents = i;
    out[0] = EVEN_RATE_BIT | (1 + first / 2 % FRAME_NUMBERS) << 2;
    out[1] = contents;
    size_t size = PDU_HEADER_SIZE;
    for (unsigned i = 0; i < 2; size += layouts[contents].sizes[i++])
        memcpy(out + size, halves[i].bits, layouts[contents].sizes[i]);
    return size;
}

const struct tetra_format tetra_isi_format = {
    .parse = parse_isi, .write = write_isi, .whole_slots = true};

static size_t read_speech(const uint8_t *octets, size_t size, struct coded_frame *frame)
{
    if (size < sizeof(struct tetra_half))
        return 0;
    tetra_half_to_frame((const struct tetra_half *)octets, frame);
    return sizeof(struct tetra_half);
}

static size_t write_speech(uint8_t *out, const struct coded_frame *frame, uint32_t number)
{
    tetra_half_from_frame((struct tetra_half *)out, frame, number % 2 == 0);
    return sizeof(struct tetra_half);
}

const struct passthrough_format tetra_passed_format = {TETRA_FRAME_TIME, read_speech, write_speech};

static size_t read_half(const uint8_t *octets, size_t size, struct coded_frame *frame)
{
    return size < sizeof(struct tetra_half)
               ? 0
               : passthrough_keep(octets, sizeof(struct tetra_half), frame);
}

const struct passthrough_format tetra_end_to_end_format = {TETRA_FRAME_TIME, read_half,
                                                           passthrough_write_kept};
