#include "lib/datapath/lmr/issi/packet.h"

#include "base/bytes.h"

enum block_type {
    BLOCK_VOICE = 0,
    BLOCK_PACKET_TYPE = 1,
    BLOCK_HEADER_WORD = 5,
    BLOCK_TALKER = 11,
    BLOCK_CONSOLE_TALKER = 15, /* begins like BLOCK_TALKER */
};

enum {
    SIGNAL_BIT = 0x80,
    COMPACT_BIT = 0x40,
    BLOCK_COUNT_MASK = 0x3f,
    BLOCK_HEADER_SIZE = 4,
    BLOCK_LENGTH_MASK = 0x3ff,
    P25_TYPE_BIT = 0x80, /* ignored on receipt: one real talker leaves it off */
    PACKET_TYPE_SIZE = 4,
    TALKER_SIZE = 8,
    HEADER_WORD_SIZE = 18,
};

static void read_packet_type(const uint8_t *block, struct issi_packet *packet)
{
    packet->muted = block[0] >> 7;
    packet->type = block[0] & 0x7f;
    packet->options = block[1];
    packet->tsn = block[2] >> 1;
    packet->losing = block[2] & 1;
    packet->interval = block[3];
}

static struct issi_talker read_talker(const uint8_t *block)
{
    return (struct issi_talker){.wacn = bytes_get_be32(block) >> 12,
                                .system = bytes_get_be32(block) & 0xfff,
                                .unit = bytes_get_be24(block + 4),
                                .priority = block[7]};
}

static struct issi_header_word read_header_word(const uint8_t *block)
{
    return (struct issi_header_word){
        .sync = {.mi = bytes_get_be64(block),
                 .algorithm = block[9],
                 .key_id = bytes_get_be16(block + 10)},
        .manufacturer = block[12],
        .group = bytes_get_be16(block + 13),
        .nid = bytes_get_be16(block + 15),
        .superframe = block[17] >> 6,
        .frames_per_packet = block[17] >> 4 & 3,
    };
}

static bool read_block(unsigned type, const uint8_t *block, size_t size, struct issi_packet *packet)
{
    switch (type) {
    case BLOCK_VOICE:
        return packet->voice_count < ISSI_MAX_VOICE &&
               p25_voice_parse(block, size, &packet->voice[packet->voice_count++]);
    case BLOCK_PACKET_TYPE:
        if (size < PACKET_TYPE_SIZE)
            return false;
        read_packet_type(block, packet);
        return true;
    case BLOCK_TALKER:
    case BLOCK_CONSOLE_TALKER:
        if (size < TALKER_SIZE)
            return false;
        packet->has_talker = true;
        packet->talker = read_talker(block);
        return true;
    case BLOCK_HEADER_WORD:
        if (size < HEADER_WORD_SIZE)
            return false;
        packet->has_header = true;
        packet->header = read_header_word(block);
        return true;
    default:
        return true;
    }
}

bool issi_parse(const uint8_t *payload, size_t size, struct issi_packet *packet)
{
    if (!size || payload[0] & COMPACT_BIT)
        return false;
    const size_t count = payload[0] & BLOCK_COUNT_MASK;
    size_t offset = 1 + count * BLOCK_HEADER_SIZE;
    if (offset > size)
        return false;
    memset(packet, 0, offsetof(struct issi_packet, header));
    bool typed = false;
    for (size_t i = 0; i < count; i++) {
        const uint8_t *header = payload + 1 + i * BLOCK_HEADER_SIZE;
        const unsigned type = header[0] & ~P25_TYPE_BIT;
        const size_t length = bytes_get_be16(header + 2) & BLOCK_LENGTH_MASK;
        if (length > size - offset || !read_block(type, payload + offset, length, packet))
            return false;
        typed |= type == BLOCK_PACKET_TYPE;
        offset += length;
    }
    return typed && offset == size;
}

void issi_readdress(uint8_t *payload, uint8_t tsn)
{
    const size_t count = payload[0] & BLOCK_COUNT_MASK;
    uint8_t *block = payload + 1 + count * BLOCK_HEADER_SIZE;
    for (size_t i = 0; i < count; i++) {
        const uint8_t *header = payload + 1 + i * BLOCK_HEADER_SIZE;
        if ((header[0] & ~P25_TYPE_BIT) == BLOCK_PACKET_TYPE) {
            block[0] = ISSI_PROGRESS;
            block[2] = tsn << 1;
        }
        block += bytes_get_be16(header + 2) & BLOCK_LENGTH_MASK;
    }
    payload[0] |= SIGNAL_BIT;
}

/* All the headers come first, and then all the blocks. */
struct issi_writer {
    uint8_t *header, *block;
};

static void finish_block(struct issi_writer *writer, enum block_type type, unsigned ticks,
                         size_t size)
{
    bytes_put_be32(writer->header, (uint32_t)(P25_TYPE_BIT | type) << 24 | ticks << 10 | size);
    writer->header += BLOCK_HEADER_SIZE;
    writer->block += size;
}

static void write_header_word(const struct issi_header_word *word, uint8_t *block)
{
    bytes_put_be64(block, word->sync.mi);
    block[8] = 0;
    block[9] = word->sync.algorithm;
    bytes_put_be16(block + 10, word->sync.key_id);
    block[12] = word->manufacturer;
    bytes_put_be16(block + 13, word->group);
    bytes_put_be16(block + 15, word->nid);
    block[17] = word->superframe << 6 | (word->frames_per_packet & 3) << 4;
}

static bool sets_signal_bit(enum issi_type type)
{
    return type == ISSI_PROGRESS || type == ISSI_GRANT || type == ISSI_START || type == ISSI_MUTE ||
           type == ISSI_UNMUTE;
}

size_t issi_write(const struct issi_packet *packet, uint8_t *out)
{
    const size_t count = 1 + packet->has_talker + packet->has_header + packet->voice_count;
    out[0] = (sets_signal_bit(packet->type) ? SIGNAL_BIT : 0) | count;
    struct issi_writer writer = {.header = out + 1, .block = out + 1 + count * BLOCK_HEADER_SIZE};

    writer.block[0] = packet->muted << 7 | packet->type;
    writer.block[1] = packet->options;
    writer.block[2] = packet->tsn << 1 | packet->losing;
    writer.block[3] = packet->interval;
    finish_block(&writer, BLOCK_PACKET_TYPE, 0, PACKET_TYPE_SIZE);
    if (packet->has_talker) {
        bytes_put_be32(writer.block, packet->talker.wacn << 12 | packet->talker.system);
        bytes_put_be32(writer.block + 4, packet->talker.unit << 8 | packet->talker.priority);
        finish_block(&writer, BLOCK_TALKER, 0, TALKER_SIZE);
    }
    if (packet->has_header) {
        write_header_word(&packet->header, writer.block);
        finish_block(&writer, BLOCK_HEADER_WORD, 0, HEADER_WORD_SIZE);
    }
    for (unsigned i = 0; i < packet->voice_count; i++)
        finish_block(&writer, BLOCK_VOICE, i * P25_FRAME_TICKS,
                     p25_voice_write(&packet->voice[i], P25_ISSI, writer.block));
    return writer.block - out;
}
