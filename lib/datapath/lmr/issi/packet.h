/* The RTP payload of the ISSI and CSSI (TIA-102.BACA): PTT control and voice, as typed blocks. */
#pragma once

#include "lib/datapath/leg/call_config.h"
#include "lib/datapath/lmr/p25/voice_block.h"

enum {
    ISSI_MAX_VOICE = 9, /* blocks in a packet; equipment sends 1 to 3 */
    ISSI_SSRC_HOME = 1, /* the SSRC is a fixed number for each role */
    ISSI_SSRC_SERVING = 2,
    ISSI_SSRC_CALLED = 11, /* in a unit-to-unit call, whose called side arbitrates as a home does */
    ISSI_SSRC_CALLING = 12,
    ISSI_SSRC_LAST_PRIVATE = 16, /* those between are of its serving RFSSs */
    ISSI_PRIORITY_PREEMPTIVE = 0x20,
};

enum issi_type {
    ISSI_REQUEST,
    ISSI_GRANT,
    ISSI_PROGRESS,
    ISSI_END,
    ISSI_START,
    ISSI_MUTE,
    ISSI_UNMUTE,
    ISSI_WAIT,
    ISSI_DENY,
    ISSI_HEARTBEAT,
    ISSI_QUERY,
    ISSI_TYPE_COUNT,
};

/* The PTT control word. */
struct issi_talker {
    uint32_t wacn;
    uint32_t unit;
    uint16_t system;
    uint8_t priority; /* its type and level together: higher wins */
};

struct issi_header_word {
    struct p25_sync sync;
    uint16_t group, nid;
    uint8_t manufacturer, superframe, frames_per_packet;
};

struct issi_packet {
    uint8_t type; /* enum issi_type, or one that is unknown here */
    uint8_t options;
    uint16_t tsn;     /* names a talk spurt on this link. Only its low 7 bits are on the wire */
    uint8_t interval; /* seconds between the heartbeats that the sender wants; 0 if it says none */
    bool muted, losing;
    bool has_talker, has_header;
    uint8_t voice_count;
    struct issi_talker talker;
    struct issi_header_word header;
    struct p25_voice voice[ISSI_MAX_VOICE];
};

/* False if the blocks do not add up, or none gives the packet's type. It skips unknown blocks. */
bool issi_parse(const uint8_t *payload, size_t size, struct issi_packet *packet);

/* Returns the size, which is under 256. */
size_t issi_write(const struct issi_packet *packet, uint8_t *out);

static inline uint32_t issi_ssrc(const struct lmr_config *config, bool from_home)
{
    if (config->called_unit)
        return from_home ? ISSI_SSRC_CALLED : ISSI_SSRC_CALLING;
    return from_home ? ISSI_SSRC_HOME : ISSI_SSRC_SERVING;
}

/* Makes a payload that issi_parse has accepted a Progress of that TSN, and leaves the rest. */
void issi_readdress(uint8_t *payload, uint8_t tsn);
