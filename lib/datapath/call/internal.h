/* What the files of this folder share. All of it belongs to the call's worker. */
#pragma once

#include "base/util.h"
#include "lib/datapath/call/admission.h"
#include "lib/datapath/call/playout.h"
#include "lib/datapath/call/scheduler.h"
#include "lib/datapath/call/wheel.h"
#include "lib/datapath/leg/random.h"

enum {
    CALL_SPURTS = 4, /* the current one, and those that wait behind it */
    CALL_PAGES = 10, /* of backlog: 2.4 s of AMR-WB at 12.65 kbit/s, or 5.4 s of IMBE */
};

enum spurt_phase {
    SPURT_QUEUED, /* behind others that are still to be played */
    SPURT_ASKING, /* the other side has not answered yet */
    SPURT_PLAYING,
};

/* One talker's turn. It lasts until its last frame has left, well after the talker has stopped. */
struct spurt {
    struct talker talker;
    nanos began, stopped;
    nanos asked;          /* the other side */
    nanos lead_in;        /* when silence must stand in for a first frame */
    nanos last_pace;      /* the playout's, before the tail was added */
    struct spurt *behind; /* the next in the queue; or NULL */
    enum verdict outcome;
    uint32_t concealed;

    /* The rest is used for each frame. */
    _Alignas(CACHE_LINE) nanos last_frame; /* or when it began */
    nanos limit;                           /* when its talker is cut off; or NEVER */
    uint32_t frames;
    uint32_t unconfirmed; /* frames concealed since the last real one: a loss only if more come */
    uint8_t from;         /* enum side */
    uint8_t phase;        /* enum spurt_phase */
    uint8_t tail;         /* frames of silence still to add */
    struct playout playout;
};

/* What a call knows of one side, beyond its leg. */
struct call_side {
    enum verdict refusal; /* of its last request; VERDICT_GRANTED if there was none */
    bool queued;          /* its talker is the call's `waiter` */
    bool was_emergency;   /* the talker whom the talk limit cut off */
    nanos last_request;
    nanos next_drop_event;
    _Alignas(CACHE_LINE) struct counters counters;
};

struct call {
    struct scheduler *scheduler;
    struct leg *legs[SIDE_COUNT];
    void (*prefetch[SIDE_COUNT])(const struct leg *leg, bool sending); /* to spare a miss on each */
    struct spurt *current;                                             /* or NULL */
    struct spurt *next;   /* the first in the queue; or NULL */
    struct spurt *newest; /* the last of all these, and the only one that can be live; or NULL */
    nanos leg_due[SIDE_COUNT];
    nanos last_packet[SIDE_COUNT];
    bool down[SIDE_COUNT]; /* as in `config`, which a packet need not touch */
    struct wheel_timer timer;
    struct transcoder transcoder;

    struct call_config config;
    const struct call_context *context;
    struct group_keys *keys;
    const struct passthrough_format *passthrough;
    void *branch_memory; /* the control thread's, which the radio leg borrows */
    uint64_t serial;
    size_t size;
    const struct spurt *latest; /* for the status; or NULL */
    enum counter last_drop;
    enum side last_drop_side;
    nanos last_drop_time;
    struct talker waiter;
    struct call_side sides[SIDE_COUNT];
    struct spurt spurts[CALL_SPURTS];
    uint8_t window[PLAYOUT_WINDOW]; /* of the newest spurt's playout */
    struct page_stock stock;
    struct backlog_page pages[CALL_PAGES];
    /* The legs and the codecs' states follow. */
};

struct scheduler {
    struct scheduler_ops ops;
    struct leg_worker shared;
    struct admission admission;
    struct random_stream random;
    struct batcher batcher;
    struct wheel wheel;
    struct page_stock reserve;
};

static inline struct call *call_of(const struct leg *leg)
{
    return CONTAINER_OF(leg->config, struct call, config);
}

static inline enum side side_of(const struct leg *leg)
{
    return call_of(leg)->legs[SIDE_LMR] == leg ? SIDE_LMR : SIDE_MCPTT;
}

static inline struct leg *spurt_source(const struct call *call, const struct spurt *spurt)
{
    return call->legs[spurt->from];
}

static inline struct leg *spurt_sink(const struct call *call, const struct spurt *spurt)
{
    return call->legs[!spurt->from];
}

/* Whether its talker is still talking. */
static inline bool spurt_is_live(const struct spurt *spurt)
{
    return !spurt->playout.closed;
}

/* call.c. Tests pass their own legs. */
struct call *call_create_with_legs(const struct call_config *config,
                                   const struct call_context *context,
                                   const struct leg_type *const types[SIDE_COUNT],
                                   struct error *error);

/* arbiter.c: what a leg may ask, and who gets the floor. */
extern const struct call_ops arbiter_ops;

/* identity.c: fills in what the other side calls the talker. */
void identity_complete(const struct call *call, enum side from, struct talker *talker);

/* events.c */
void call_report_spurt(struct call *call, enum call_event_kind kind, const struct spurt *spurt,
                       nanos now);
void call_report_refusal(struct call *call, enum side side, const struct talker *talker,
                         enum verdict verdict, nanos now);
void call_report_drop(struct call *call, enum side side, enum counter reason,
                      const struct datagram *datagram, nanos now);

/* spurt.c: a spurt's life. */

/* Starts one, or queues it behind the others, none of which may be live. */
enum verdict spurt_open(struct call *call, enum side from, const struct talker *talker, nanos now);
/* The other side's system has granted the current spurt. */
void spurt_grant(struct call *call, nanos now);
/* Its talker has stopped, or has fallen silent. What is queued still plays. */
void spurt_close(struct call *call, struct spurt *spurt, nanos now);
void spurt_time_out(struct call *call, struct spurt *spurt, nanos now);
/* The same at the talk limit. Its talker is refused from then on. */
void spurt_cut_off(struct call *call, struct spurt *spurt, nanos now);
/* Ends it at once, and tells the legs that are still in it. */
void spurt_finish(struct call *call, struct spurt *spurt, enum verdict outcome, nanos now);
/* Starts the first queued spurt, once nothing is ahead of it. */
void spurt_promote(struct call *call, nanos now);

/* pump.c: moving frames, and the call's one timer. */
void call_pump(struct call *call, nanos now);
void call_tick(struct call *call, nanos now);
void call_schedule(struct call *call, nanos now);
void call_frame_finished(struct transcoder *transcoder, const struct coded_frame *frame, nanos now);
