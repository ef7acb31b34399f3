/* A call joins legs: one to MCPTT, and one to each radio system. A leg speaks its side's protocol
 * and cipher, and exchanges clear coded frames with the call. Only where it has the talker's codec
 * is it asked to send a lost or muted frame. "Inbound" is its own peer talking, and "outbound"
 * another leg's.
 *
 * Apart from open and close, all of this runs on the call's worker. */
#pragma once

#include "base/clock.h"
#include "base/error.h"
#include "codecs/codec.h"
#include "lib/datapath/counter/counter.h"
#include "lib/datapath/leg/call_config.h"
#include "lib/datapath/leg/flow.h"
#include "lib/datapath/leg/passthrough.h"
#include "lib/datapath/leg/talker.h"
#include "lib/datapath/leg/verdict.h"

enum { LEG_MAX_FLOWS = 2 };

/* One received frame, in clear. */
struct arrival {
    struct coded_frame frame;
    uint32_t index;  /* counts frame times from any origin, modulo 2^32; it may leap */
    uint16_t delay;  /* frames before it in the same packet, so that a bundle leaves evenly */
    bool newest;     /* no packet with a later sequence number has come */
    bool pause_next; /* the sender may now send nothing for a while (DTX) */
};

struct leg;
struct group_keys;

/* What a leg may ask of its call. None of these calls back into the leg that asks, except that
 * `request` ends an outbound spurt that it pre-empts, and `turn` begins one. */
struct call_ops {
    /* The peer wants to talk, or has begun. Ask again with each voice packet until accepted:
     * repeats count as one spurt. After VERDICT_DENIED or VERDICT_TOO_LONG the answer stays so
     * until `release`, or a pause of `hang`. */
    enum verdict (*request)(struct leg *leg, const struct talker *talker, nanos now);
    /* More is known about the accepted talker. */
    void (*identify)(struct leg *leg, const struct talker *talker, nanos now);
    /* Only while `inbound`. Returns PACKETS_USED, or why the frame is dropped. It is played
     * once the leg has returned. */
    enum counter (*frame)(struct leg *leg, const struct arrival *arrival, nanos now);
    /* The peer has stopped, accepted or not. What is queued still plays. */
    void (*release)(struct leg *leg, nanos now);

    /* The peer's answer to a pending `begin`; or, as a refusal, the end of a granted one. After a
     * refusal the call sends nothing more, and does not call `end`. */
    void (*answer)(struct leg *leg, enum verdict verdict, nanos now);
    /* The peer's answer to `enqueue`. A grant leads to `begin`, unless the call refuses it. */
    void (*turn)(struct leg *leg, enum verdict verdict, nanos now);

    /* Room for FLOW_MAX_PAYLOAD octets, never NULL. Each is followed by at most one `transmit`. */
    uint8_t *(*packet)(struct flow *flow);
    void (*transmit)(struct flow *flow, size_t size);

    /* Asks for one `tick` at about that time, unless an earlier one is due. */
    void (*wake)(struct leg *leg, nanos when);
};

/* What the legs of one worker share. */
struct leg_worker {
    struct counters *counters;
    nanos wall_offset;       /* `now` plus this is Unix time */
    nanos derivation_credit; /* paces key derivations for packets not yet authenticated */
    struct random_stream *random;
};

/* The first member of each kind of leg. */
struct leg {
    const struct leg_type *type;
    const struct call_ops *ops;
    struct leg_worker *worker; /* set before `start` */
    const struct call_config *config;
    struct group_keys *keys;
    struct counters *counters;                    /* this side of this call */
    const struct passthrough_format *passthrough; /* NULL if the call is transcoded */

    /* The leg sets these, in `open` and whenever they change. */
    nanos hang;         /* an inbound spurt ends after so long without a frame; or NEVER */
    bool signals_end;   /* false if only `hang` ends a spurt: then a rival may cut the wait short */
    bool idles;         /* without `signals_end`: the peer has long sent only comfort noise */
    bool holds_floor;   /* its peer is the floor's authority: a controlling server or a home RFSS */
    uint8_t frame_type; /* to encode with: AMR-WB's mode */
    uint8_t flow_count;

    /* The call sets these. */
    bool inbound;  /* from an accepted `request` until `release` or `dismiss` */
    bool outbound; /* from an accepted `begin` until `end` or a refusing `answer` */

    struct flow *flows[LEG_MAX_FLOWS]; /* the leg's own members, set up by leg_add_flow */
    struct flow *branches;             /* NULL until `branch` */
};

struct leg_type {
    const char *name;
    enum codec_format format;
    const struct passthrough_format *passed, *end_to_end; /* of a radio system */
    size_t size; /* of the whole leg, which the call zeroes before `open` and wipes at the end */
    /* Optional. Fetches what a voice packet needs of the leg, without reading any of it. */
    void (*prefetch)(const struct leg *leg, bool sending);

    /* On the control thread. They may allocate. `close` is optional. */
    bool (*open)(struct leg *leg, struct error *error);
    void (*close)(struct leg *leg);

    /* Optional: the call has reached its worker, or is about to leave it. */
    void (*start)(struct leg *leg, nanos now);
    void (*stop)(struct leg *leg, nanos now);
    /* Optional. The leg checks its own timers, and calls `wake` for those that remain. */
    void (*tick)(struct leg *leg, nanos now);

    /* Returns PACKETS_USED, or why the packet is dropped. The call counts it. */
    enum counter (*receive)(struct leg *leg, const struct datagram *datagram, nanos now);
    /* Optional: the pending `request` is granted. */
    void (*grant)(struct leg *leg, nanos now);
    /* Optional: the call has ended the inbound spurt, or refused a queued request. */
    void (*dismiss)(struct leg *leg, enum verdict cause, nanos now);

    /* An outbound spurt. `talker` stays valid until it ends, and `rename` (optional) says that it
     * has changed. `send` follows a grant, once a frame time, and is false if the key has gone:
     * `end` follows. */
    enum verdict (*begin)(struct leg *leg, const struct talker *talker, nanos now);
    void (*rename)(struct leg *leg, const struct talker *talker, nanos now);
    bool (*send)(struct leg *leg, const struct coded_frame *frame, nanos now);
    /* Optional: false while the last group of frames needs more silence to be whole. */
    bool (*may_end)(const struct leg *leg);
    void (*end)(struct leg *leg, nanos now);

    /* Optional, as a pair: a talker who can wait has found the call busy. True if the leg's system
     * queues it, until `turn` or `dequeue`. Meanwhile its request is pending, with no spurt. */
    bool (*enqueue)(struct leg *leg, const struct talker *talker, nanos now);
    void (*dequeue)(struct leg *leg, nanos now);

    /* Optional: these are now the peers on its first flow's port. The call has set `branches` to
     * so many octets, zeros at first, which begin with LEG_MAX_BRANCHES flows to send on. */
    size_t branches_size;
    void (*branch)(struct leg *leg, const struct branch_peer *peers, unsigned count, nanos now);
};

static inline void leg_count(struct leg *leg, enum counter counter, uint64_t amount)
{
    counters_add(leg->counters, counter, amount);
    counters_add(leg->worker->counters, counter, amount);
}

static inline nanos leg_wall_time(const struct leg *leg, nanos now)
{
    return now + leg->worker->wall_offset;
}

static inline bool leg_is_end_to_end(const struct leg *leg)
{
    return leg->passthrough && leg->config->carriage == CARRY_END_TO_END;
}

/* For `open`. */
void leg_add_flow(struct leg *leg, struct flow *flow, struct endpoint local,
                  struct endpoint remote);

/* Unpredictable, without a system call. */
uint64_t leg_random(struct leg *leg);
