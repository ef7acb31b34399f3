/* MCPTT floor control (TS 24.380, TS 29.380) for one leg, as participant or as server. It turns the
 * peer's messages into the leg's requests to its call, and the call's into messages. The leg keeps
 * the voice, and asks here whose it is. Apart from floor_open, all of this runs on the worker. */
#pragma once

#include "lib/datapath/mcptt/floor/link.h"
#include "lib/datapath/mcptt/floor/queue.h"

/* The peer's turn to talk. */
struct floor_turn {
    bool open;
    bool has_ssrc; /* `ssrc` is known, from the floor or from the voice */
    bool binding;  /* and no voice but that, or the named talker's, may take its place */
    bool fresh;    /* the call has begun a spurt for it, of which the leg has passed no voice yet */
    bool again;    /* the gateway, as the server, gave the last turn to the same talker */
    uint32_t ssrc;
    nanos last_voice; /* or when it opened */
    struct talker talker;
};

enum participant_state {
    PARTICIPANT_LISTENING, /* "has no permission" */
    PARTICIPANT_REQUESTING,
    PARTICIPANT_QUEUED,
    PARTICIPANT_PERMITTED,
    PARTICIPANT_RELEASING,
};

struct participant {
    enum participant_state state;
    uint8_t sends_left; /* C100, C101 or C104 */
    bool has_waiter;    /* the request is for a radio in the call's queue */
    bool revoked;       /* that is why it is releasing */
    uint16_t dual_floor;
    uint16_t sequence;
    uint32_t sequence_ssrc;
    nanos sequence_until; /* while an older Taken or Idle may still come */
    nanos due;            /* of the state's timer */
};

enum server_state {
    SERVER_FREE,   /* of the peer: a radio may have the floor */
    SERVER_ASKING, /* the radio system has not answered */
    SERVER_GRANTED,
    SERVER_REVOKING,
};

struct floor_server {
    enum server_state state;
    bool radio_talks;
    bool has_granted;   /* so the SSRC that the SDP answer named is spent */
    bool answered;      /* the SDP answer has told the peer that it has the floor */
    uint8_t sends_left; /* C7 or C20 */
    uint16_t sequence, revoke_cause;
    nanos repeat_due; /* T7, T8 or T20 */
    nanos limit_due;  /* T2, T3, or the end of the wait for the radio system */
    nanos offer_due;  /* when the floor goes to the queue, or is declared idle */
    struct contender holder;
    struct floor_queue queue;
};

struct floor {
    struct floor_turn turn;
    const struct floor_machine *machine;
    struct leg *leg;
    nanos stray_due; /* before this, voice without the floor gets no answer */

    struct talker own;          /* the radio that talks, or asks to */
    struct given_ssrc own_ssrc; /* for its voice: a participant is told, and a server tells */
    struct floor_link link;
    union {
        struct participant participant;
        struct floor_server server;
    };
};

/* One role. Apart from `handle` and `stray`, these are as in struct leg_type. */
struct floor_machine {
    void (*start)(struct floor *floor, nanos now);
    void (*stop)(struct floor *floor, nanos now);
    /* Runs the timers that are due. */
    void (*tick)(struct floor *floor, nanos now);
    /* When `tick` is next needed, or NEVER. */
    nanos (*due)(const struct floor *floor);
    /* False if the role or its state has no use for the message. */
    bool (*handle)(struct floor *floor, const struct floor_message *message, nanos now);
    /* Voice has come without the floor. */
    void (*stray)(struct floor *floor, nanos now);
    void (*grant)(struct floor *floor, nanos now);                       /* optional */
    void (*dismiss)(struct floor *floor, enum verdict cause, nanos now); /* optional */
    enum verdict (*begin)(struct floor *floor, const struct talker *talker, nanos now);
    void (*rename)(struct floor *floor, nanos now); /* `own` has changed */
    void (*end)(struct floor *floor, nanos now);
    bool (*enqueue)(struct floor *floor, const struct talker *talker, nanos now);
    void (*dequeue)(struct floor *floor, nanos now);
};

/* On the control thread. `flow` is the leg's, and may be its voice's too. */
void floor_open(struct floor *floor, struct flow *flow);

/* Whether a datagram on the voice port is for floor_receive. */
bool floor_claims(const struct datagram *datagram);

/* For the members of struct leg_type of the same names. */
void floor_start(struct floor *floor, nanos now);
void floor_stop(struct floor *floor, nanos now);
void floor_tick(struct floor *floor, nanos now);
enum counter floor_receive(struct floor *floor, const struct datagram *datagram, nanos now);
void floor_grant(struct floor *floor, nanos now);
void floor_dismiss(struct floor *floor, enum verdict cause, nanos now);
enum verdict floor_begin(struct floor *floor, const struct talker *talker, nanos now);
void floor_rename(struct floor *floor, const struct talker *talker, nanos now);
void floor_end(struct floor *floor, nanos now);
bool floor_enqueue(struct floor *floor, const struct talker *talker, nanos now);
void floor_dequeue(struct floor *floor, nanos now);

/* What a packet's key says of its talker, against the one that the floor names. */
enum voice_key { VOICE_KEY_UNKNOWN, VOICE_KEY_TALKERS, VOICE_KEY_ANOTHERS };

/* For each voice packet that is otherwise good. With PACKETS_USED the leg is `inbound`. */
enum counter floor_admit(struct floor *floor, uint32_t ssrc, enum voice_key key, nanos now);

/* Whether voice without the floor may be a talker's whose Taken is still on its way. */
bool floor_expects_taken(const struct floor *floor);

/* As floor_stray, for voice that is not authentic: it changes no state but its own rate limit. */
void floor_ask_who_talks(struct floor *floor, nanos now);

/* The leg has dropped voice for want of the floor. */
void floor_stray(struct floor *floor, nanos now);
