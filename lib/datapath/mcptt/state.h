/* What an MCPTT leg holds. It keeps no pointer into the key table, only keys derived from it. */
#pragma once

#include "base/util.h"
#include "lib/datapath/leg/stuck.h"
#include "lib/datapath/mcptt/floor/floor.h"
#include "lib/datapath/mcptt/voice_payload.h"
#include "lib/datapath/rtp/lease.h"
#include "lib/datapath/rtp/srtp.h"

#define AMRWB_FRAME_TIME (20 * MILLISECOND)

enum {
    MKI_SHORT = 4, /* the GMK-ID */
    MKI_LONG = 8,  /* and the talker's GUK-ID */
    LIVE_STREAMS = 8,
    PAST_STREAMS = 128,
    OWN_SSRCS = 32,
    HELD_PACKETS = 3,
    HELD_PAYLOAD_MAX = 3 * AMRWB_ONE_FRAME_PAYLOAD_MAX,
};

/* One talker's packets under one SSRC and one GMK. */
struct mcptt_stream {
    uint32_t ssrc, gmk_id, guk_id;
    struct srtp_framing framing;
    bool named; /* it is the talker that the leg expects */
    struct replay_window window;
    nanos accept_from, accept_until; /* Unix time */
    uint64_t gmk_serial;
    struct srtp_session_key key;
};

/* What is left of a stream once its key is wiped: enough to refuse all that it has sent. */
struct past_stream {
    uint32_t ssrc, guk_id;
    uint64_t highest;
};

/* Only an authentic packet adds to these. */
struct mcptt_streams {
    unsigned live_count, past_count, oldest_past;
    struct mcptt_stream live[LIVE_STREAMS]; /* the latest first */
    struct past_stream past[PAST_STREAMS];
};

/* Where a packet that has passed every check is from. */
struct packet_source {
    struct rtp_header header;
    uint32_t guk_id; /* 0 in clear */
    bool named;
};

/* The peer's talk spurt. */
struct mcptt_spurt {
    uint32_t ssrc, guk_id;
    uint32_t timestamp, index; /* of the newest packet's first frame */
    uint16_t sequence;
    uint8_t held_count;
    bool pauses;           /* the newest packet had no speech */
    bool has_stuck;        /* `stuck` has been used */
    uint32_t refused_ssrc; /* a second talker, known to overlap this one */
    nanos refused_until;   /* when it counts as having stopped */
    nanos overdue_at;      /* of the next packet */
    nanos last_speech;
};

/* From a new talker, until it is clear whether the call is now its own. */
struct held_packet {
    struct packet_source source;
    uint8_t size;
    uint8_t payload[HELD_PAYLOAD_MAX];
};

struct sender {
    uint64_t index;      /* of the next packet */
    nanos key_until;     /* the Unix time at which to choose a GMK again; 0 for now */
    nanos timestamp_due; /* the time that `timestamp` stands for */
    uint32_t ssrc, timestamp;
    uint32_t frames; /* of this spurt */
    struct srtp_framing framing;
    bool needs_stream;  /* a new SSRC, with the next spurt */
    bool starting;      /* nothing of this spurt has been sent */
    bool follows_grant; /* it takes the SSRC that the floor assigns */
    bool counts_on;     /* no index has been used twice under the PCK, so any SSRC is safe */
    bool speaking;      /* the last frame was speech */
    uint8_t mki[MKI_LONG];
    uint64_t gmk_serial; /* that `key` comes from; 0 for none */
    struct srtp_session_key key;
};

/* The end of the last payload that a clear group could not read. */
struct unreadable {
    uint32_t ssrc;
    bool known;
    uint8_t tail[SRTP_GCM_TAG_SIZE];
};

enum cipher_user { CIPHER_UNUSED, CIPHER_RECEIVING, CIPHER_SENDING };

struct mcptt {
    struct leg leg;
    struct key_watch watch;
    nanos keys_used_at; /* when a derived key last served */
    nanos key_check_at; /* 0 while it holds no derived key */
    bool clear, octet_aligned, has_floor, floor_on_voice_port;
    uint8_t payload_type;
    uint16_t frame_ticks;
    int32_t frame_time;
    uint8_t request;              /* the peer's latest valid CMR */
    enum cipher_user cipher_user; /* streams.live[0], or the sender */
    struct mcptt_spurt spurt;
    struct sender sender;
    struct flow voice;
    struct srtp_cipher cipher; /* one serves both ways, since a group is half duplex */
    struct mcptt_streams streams;

    /* A packet in the middle of an encrypted spurt touches nothing below, but for the floor's turn.
     */
    struct unreadable unreadable;
    struct stuck_streams stuck; /* by SSRC */
    struct held_packet held[HELD_PACKETS];
    nanos held_until; /* under floor control */
    uint64_t streams_sent;
    uint32_t own_ssrcs[OWN_SSRCS]; /* of the latest of those */
    struct talker expected;        /* who talks under a short MKI, if it has a URI */
    char sending_uri[CALL_URI_MAX];
    struct index_lease lease; /* on an SSRC that the floor assigned */
    struct flow floor_flow;
    struct floor floor;
};

static inline struct mcptt *mcptt_of(struct leg *leg)
{
    return CONTAINER_OF(leg, struct mcptt, leg);
}
