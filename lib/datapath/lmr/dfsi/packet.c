#include "lib/datapath/lmr/dfsi/packet.h"

#include "base/bytes.h"
#include "lib/datapath/lmr/p25/reed_solomon.h"

/* With the top bit, which tells P25's types from IANA's: 0x00 would be G.711. */
enum block_header {
    BLOCK_VOICE = 0x80,
    BLOCK_HEADER_1 = 0x86,
    BLOCK_HEADER_2 = 0x87,
    BLOCK_START = 0x89,
    BLOCK_END = 0x8a,
    BLOCK_ACKNOWLEDGE = 0x8e,
    BLOCK_FIRST_MANUFACTURER = 0xbf,
};

enum {
    COMPACT_BIT = 0x40,
    BLOCK_COUNT_MASK = 0x3f,
    START_SIZE = 3,
    HEADER_PART_SIZE = 22,
    FIRST_HEADER_TYPE = 0x60,
    OPCODE_GROUP_VOICE = 0x00,
    OPCODE_PRIVATE_VOICE = 0x03,
    OPCODE_TELEPHONE_VOICE = 0x06,
    OPCODE_PRIVATE_VOICE_EXTENDED = 0x0a,
    OPCODE_MASK = 0x3f,
    ENCRYPTED_BIT = 0x80, /* all but the first octet is */
    NO_MFID_BIT = 0x40,
    LAST_STANDARD_MFID = 1,
    MFID_MOTOROLA = 0x90,  /* its opcode 0 is a patched group's voice, laid out like any group's */
    LONGEST_UNKNOWN = 255, /* octets of unknown blocks in a row that are looked past */
};

static bool is_known(uint8_t header)
{
    return header == BLOCK_VOICE || header == BLOCK_HEADER_1 || header == BLOCK_HEADER_2 ||
           header == BLOCK_START || header == BLOCK_END || header == BLOCK_ACKNOWLEDGE ||
           header >= BLOCK_FIRST_MANUFACTURER;
}

/* Returns the size of a known block, which may be past `room`: then it has not been read. */
static size_t read_block(uint8_t header, const uint8_t *block, size_t room,
                         struct dfsi_packet *packet)
{
    switch (header) {
    case BLOCK_VOICE:
        if (packet->voice_count == DFSI_MAX_VOICE ||
            !p25_voice_parse(block, room, &packet->voice[packet->voice_count++]))
            return SIZE_MAX;
        return p25_voice_size(block[0]);
    case BLOCK_HEADER_1:
    case BLOCK_HEADER_2:
        packet->header_parts |= 1 << (header - BLOCK_HEADER_1);
        if (room >= HEADER_PART_SIZE)
            memcpy(packet->header + (header - BLOCK_HEADER_1) * DFSI_PART_SYMBOLS, block + 1,
                   DFSI_PART_SYMBOLS);
        return HEADER_PART_SIZE;
    case BLOCK_START:
        packet->start = true;
        packet->nid = room >= START_SIZE ? bytes_get_be16(block) : 0;
        return START_SIZE;
    case BLOCK_END:
        packet->end = true;
        return 0;
    case BLOCK_ACKNOWLEDGE:
        packet->acknowledge = true;
        return 0;
    default:
        return room < 2 ? SIZE_MAX : 2U + block[1];
    }
}

/* What is still to be read of a payload. */
struct dfsi_reader {
    const uint8_t *header, *headers_end, *block;
    size_t room;
};

/* As far as the next unknown block. False if they do not add up. */
static bool read_known_blocks(struct dfsi_reader *reader, struct dfsi_packet *packet)
{
    for (; reader->header < reader->headers_end; reader->header++) {
        if (!is_known(*reader->header))
            return true;
        const size_t length = read_block(*reader->header, reader->block, reader->room, packet);
        if (length > reader->room)
            return false;
        reader->block += length;
        reader->room -= length;
    }
    return !reader->room;
}

/* How many frames would have been lost if the known blocks began at `reader`. P25_SUPERFRAME if
 * they cannot. With another unknown block behind them, only the very frame that is due will do. */
static unsigned misfit(struct dfsi_reader reader, unsigned next_position)
{
    struct dfsi_packet trial;
    trial.voice_count = trial.header_parts = 0;
    if (!read_known_blocks(&reader, &trial))
        return P25_SUPERFRAME;
    const unsigned lost =
        trial.voice_count
            ? (trial.voice[0].position + P25_SUPERFRAME - next_position) % P25_SUPERFRAME
            : 0;
    const bool is_last = reader.header == reader.headers_end;
    return is_last || (trial.voice_count && !lost) ? lost : P25_SUPERFRAME;
}

/* False if nothing fits behind them. */
static bool skip_unknown_blocks(struct dfsi_reader *reader, unsigned next_position)
{
    while (reader->header < reader->headers_end && !is_known(*reader->header))
        reader->header++;
    struct dfsi_reader trial = *reader;
    unsigned best = P25_SUPERFRAME;
    for (unsigned skipped = 0; skipped <= LONGEST_UNKNOWN && best; skipped++) {
        const unsigned lost = misfit(trial, next_position);
        if (lost < best) {
            best = lost;
            *reader = trial;
        }
        if (!trial.room--)
            break;
        trial.block++;
    }
    return best < P25_SUPERFRAME;
}

bool dfsi_parse_near(const uint8_t *payload, size_t size, unsigned next_position,
                     struct dfsi_packet *packet)
{
    const size_t count = size ? payload[0] & BLOCK_COUNT_MASK : 0;
    if (!count || !(payload[0] & COMPACT_BIT) || 1 + count > size)
        return false;
    memset(packet, 0, offsetof(struct dfsi_packet, header));
    struct dfsi_reader reader = {.header = payload + 1,
                                 .headers_end = payload + 1 + count,
                                 .block = payload + 1 + count,
                                 .room = size - 1 - count};
    while (read_known_blocks(&reader, packet)) {
        if (reader.header == reader.headers_end)
            return true;
        packet->unreadable = true;
        if (packet->voice_count)
            next_position = (packet->voice[packet->voice_count - 1].position + 1) % P25_SUPERFRAME;
        if (!skip_unknown_blocks(&reader, next_position))
            return true;
    }
    return false;
}

size_t dfsi_write(const struct dfsi_packet *packet, uint8_t *out)
{
    const unsigned count = __builtin_popcount(packet->header_parts) + packet->voice_count +
                           packet->start + packet->end + packet->acknowledge;
    uint8_t *header = out + 1, *block = header + count;
    out[0] = COMPACT_BIT | count;
    for (unsigned part = 0; part < DFSI_HEADER_PARTS; part++) {
        if (!(packet->header_parts >> part & 1))
            continue;
        *header++ = BLOCK_HEADER_1 + part;
        memset(block, 0, HEADER_PART_SIZE);
        block[0] = FIRST_HEADER_TYPE + part;
        memcpy(block + 1, packet->header + part * DFSI_PART_SYMBOLS, DFSI_PART_SYMBOLS);
        block += HEADER_PART_SIZE;
    }
    for (unsigned i = 0; i < packet->voice_count; i++) {
        *header++ = BLOCK_VOICE;
        block += p25_voice_write(&packet->voice[i], P25_DFSI, block);
    }
    if (packet->start) {
        *header++ = BLOCK_START;
        bytes_put_be24(block, packet->nid << 8);
        block += START_SIZE;
    }
    if (packet->end)
        *header++ = BLOCK_END;
    if (packet->acknowledge)
        *header = BLOCK_ACKNOWLEDGE;
    return block - out;
}

void dfsi_header_write(const struct p25_sync *sync, uint16_t group, uint8_t *symbols)
{
    uint8_t word[RS_MAX_OCTETS] = {0};
    bytes_put_be64(word, sync->mi);
    word[10] = sync->algorithm; /* after the MI's ninth octet and the MFID */
    bytes_put_be16(word + 11, sync->key_id);
    bytes_put_be16(word + 13, group);
    reed_solomon_encode(RS_36_20, word);
    reed_solomon_unpack(word, RS_MAX_SYMBOLS, symbols);
}

bool dfsi_header_read_group(const uint8_t *symbols, struct p25_sync *sync, uint16_t *group)
{
    uint8_t word[RS_MAX_OCTETS];
    reed_solomon_pack(symbols, RS_MAX_SYMBOLS, word);
    if (!reed_solomon_correct(RS_36_20, word))
        return false;
    *sync = (struct p25_sync){
        .mi = bytes_get_be64(word), .algorithm = word[10], .key_id = bytes_get_be16(word + 11)};
    *group = bytes_get_be16(word + 13);
    return true;
}

void dfsi_link_control_write(const struct p25_link_control *control, uint8_t word[P25_WORD_SIZE])
{
    word[0] = control->is_private ? OPCODE_PRIVATE_VOICE : OPCODE_GROUP_VOICE;
    word[1] = 0;
    word[2] = control->options;
    bytes_put_be24(word + 3, control->target);
    bytes_put_be24(word + 6, control->source);
    reed_solomon_encode(RS_24_12, word);
}

bool dfsi_link_control_begins_group(const uint8_t piece[P25_PIECE_SIZE])
{
    return piece[0] == (ENCRYPTED_BIT | OPCODE_GROUP_VOICE) ||
           (piece[0] == OPCODE_GROUP_VOICE &&
            (piece[1] <= LAST_STANDARD_MFID || piece[1] == MFID_MOTOROLA));
}

static bool begins_private(const uint8_t *word)
{
    const uint8_t opcode = word[0] & OPCODE_MASK;
    return (word[0] & (ENCRYPTED_BIT | NO_MFID_BIT) || word[1] <= LAST_STANDARD_MFID) &&
           (opcode == OPCODE_PRIVATE_VOICE || opcode == OPCODE_TELEPHONE_VOICE ||
            opcode == OPCODE_PRIVATE_VOICE_EXTENDED);
}

bool dfsi_link_control_read(uint8_t word[P25_WORD_SIZE], struct p25_link_control *control)
{
    if (!reed_solomon_correct(RS_24_12, word))
        return false;
    *control = (struct p25_link_control){.is_private = begins_private(word)};
    if (!control->is_private && !dfsi_link_control_begins_group(word))
        return false;
    if (word[0] == OPCODE_GROUP_VOICE || word[0] == OPCODE_PRIVATE_VOICE) {
        control->source = bytes_get_be24(word + 6);
        control->target = control->is_private ? bytes_get_be24(word + 3) : bytes_get_be16(word + 4);
        control->options = word[2];
    }
    return true;
}
