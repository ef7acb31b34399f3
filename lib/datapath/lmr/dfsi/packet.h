/* The RTP payload of the DFSI's voice conveyance (TIA-102.BAHA), and the words that it carries. */
#pragma once

#include "lib/datapath/lmr/p25/voice_block.h"

enum { DFSI_MAX_VOICE = 9, DFSI_HEADER_PARTS = 2, DFSI_PART_SYMBOLS = 18 };

enum p25_data_unit { P25_UNIT_HEADER = 0, P25_UNIT_LDU1 = 5, P25_UNIT_LDU2 = 0xa };

struct dfsi_packet {
    bool start, end, acknowledge;
    bool unreadable;      /* it has analogue voice or an unknown block */
    uint8_t header_parts; /* bit n: it has that half of `header` */
    uint8_t voice_count;
    uint16_t nid; /* of the start: NAC and data unit */
    uint8_t header[DFSI_HEADER_PARTS * DFSI_PART_SYMBOLS];
    struct p25_voice voice[DFSI_MAX_VOICE];
};

/* False if the blocks do not add up. Blocks have no length, so what follows an unknown one is found
 * by what fits the packet. Among several fits, the voice nearest to `next_position` wins. */
bool dfsi_parse_near(const uint8_t *payload, size_t size, unsigned next_position,
                     struct dfsi_packet *packet);

static inline bool dfsi_parse(const uint8_t *payload, size_t size, struct dfsi_packet *packet)
{
    return dfsi_parse_near(payload, size, 0, packet);
}

/* Returns the size, which is under 256. */
size_t dfsi_write(const struct dfsi_packet *packet, uint8_t *out);

/* The voice header, as 36 symbols. Reading is false if it cannot be corrected. */
void dfsi_header_write(const struct p25_sync *sync, uint16_t group, uint8_t *symbols);
bool dfsi_header_read_group(const uint8_t *symbols, struct p25_sync *sync, uint16_t *group);

static inline bool dfsi_header_read(const uint8_t *symbols, struct p25_sync *sync)
{
    uint16_t group;
    return dfsi_header_read_group(symbols, sync, &group);
}

/* A link control word that names a talker (TIA-102.AABF). */
struct p25_link_control {
    uint32_t source;
    uint32_t target; /* a group, or in a private call a unit */
    uint8_t options;
    bool is_private;
};

/* Whether a word's first piece, which may have errors, is that of a group call. */
bool dfsi_link_control_begins_group(const uint8_t piece[P25_PIECE_SIZE]);

/* With its parity. Reading is false for a damaged word, or one of another kind. An encrypted word
 * gives only `is_private`. */
void dfsi_link_control_write(const struct p25_link_control *control, uint8_t word[P25_WORD_SIZE]);
bool dfsi_link_control_read(uint8_t word[P25_WORD_SIZE], struct p25_link_control *control);
