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
    SPURT_ASKING, /* the authority, or else every listener, has not answered yet */
    SPURT_PLAYING,
};

/* One talker's turn. It lasts until its last frame has left, well after the talker has stopped. */
struct spurt {
    struct talker talker;
    nanos began, stopped;
    nanos asked;          /* its listeners */
    nanos lead_in;        /* when silence must stand in for a first frame */
    nanos last_pace;      /* the playout's, before the tail was added */
    struct spurt *behind; /* the next in the queue; or NULL */
    enum verdict outcome;
    enum side from;
    uint32_t concealed;

    float charge; /* to admission */

    /* The rest is used for each frame, and as far as the backlog fits two cache lines. */
    _Alignas(CACHE_LINE) nanos last_frame; /* or when it began */
    nanos limit;                           /* when its talker is cut off; or NEVER */
    struct call_leg *source;               /* valid only until it has finished */
    uint32_t frames;
    uint16_t unconfirmed; /* frames concealed since the last real one: a loss only if more come */
    uint8_t phase;        /* enum spurt_phase */
    uint8_t tail;         /* frames of silence still to add */
    struct playout playout;
};

/* What a call knows of one of its legs, which follows this in memory. */
struct call_leg {
    struct talker talker; /* whom it hears, as its own system names them */
    enum verdict refusal; /* of its last request; VERDICT_GRANTED if there was none */
    bool was_emergency;   /* the talker whom the talk limit cut off */
    float gain;           /* on what it says */
    nanos last_request;
    nanos next_drop_event;

    /* The rest is used for each packet. */
    _Alignas(CACHE_LINE) struct call *call;
    TAILQ_ENTRY(call_leg) link;
    LIST_ENTRY(call_leg) listener_link;
    nanos due; /* of its leg's `tick` */
    nanos last_packet;
    uint8_t side;   /* enum side. A link's is SIDE_LMR */
    uint8_t format; /* enum codec_format */
    bool listens;   /* it has granted the current spurt */
    bool down;      /* as in the configuration, which a packet need not touch */
    _Alignas(CACHE_LINE) struct counters counters;
};

struct call {
    struct call
        *self; /* first, as in a link's block, so that either leads from a flow to its call */
    struct scheduler *scheduler;
    struct leg *legs[SIDE_COUNT]; /* those that it was created with */
    void (*prefetch[SIDE_COUNT])(const struct leg *leg, bool sending); /* to spare a miss on each */
    struct spurt *current;                                             /* or NULL */
    struct spurt *next;   /* the first in the queue; or NULL */
    struct spurt *newest; /* the last of all these, and the only one that can be live; or NULL */
    LIST_HEAD(, call_leg) listeners[FORMAT_COUNT];
    nanos leg_due;    /* the earliest of its legs' */
    nanos rejoin_due; /* when the legs that have dropped out of the current spurt are asked again */
    struct wheel_timer timer;
    struct transcoder transcoder;

    TAILQ_HEAD(, call_leg) members; /* all its legs, while it is attached */
    struct call_leg *authority;     /* whose verdict binds the current spurt's talker; or NULL */
    unsigned outbound_count;
    const struct codec_states *states; /* one of the next two */
    struct codec_states own_states;
    struct codec_states *link_states; /* the control thread's; NULL until the first link */
    struct call_config config;
    const struct call_context *context;
    struct group_keys *keys;

    void *branch_memory; /* the control thread's, which the radio leg borrows */
    uint64_t serial;
    size_t size;
    const struct spurt *latest; /* for the status; or NULL */
    enum counter last_drop;
    enum side last_drop_side;
    nanos last_drop_time;
    struct call_leg *queued; /* whose talker is `waiter`; or NULL */
    struct talker waiter;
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

static inline struct call_leg *member_of(const struct leg *leg)
{
    return (struct call_leg *)leg - 1;
}

static inline struct leg *leg_of(const struct call_leg *member)
{
    return (struct leg *)(member + 1);
}

static inline struct call *call_of(const struct leg *leg)
{
    return member_of(leg)->call;
}

static inline struct leg *spurt_source(const struct spurt *spurt)
{
    return leg_of(spurt->source);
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

/* On the control thread. `member` is zeroed, and followed by room for the leg. */
bool call_open_leg(struct call *call, struct call_leg *member, enum side side,
                   const struct leg_type *type, const struct call_config *config,
                   const struct passthrough_format *passthrough, struct error *error);
void call_start_leg(struct call *call, struct call_leg *member, nanos now);
void call_stop_leg(struct call *call, struct call_leg *member, nanos now);

/* arbiter.c: what a leg may ask, and who gets the floor. */
extern const struct call_ops arbiter_ops;
void arbiter_leave_queue(struct call *call, const struct call_leg *member, nanos now);

/* identity.c */

/* Fills in what the MCPTT side calls a radio, or what the call's radio side calls a phone. */
void identity_complete(const struct call_leg *source, struct talker *talker);
/* A completed talker, as that listener's system names them. */
void identity_translate(const struct call_leg *source, const struct talker *talker,
                        const struct call_leg *listener, struct talker *out);

/* events.c */
void call_report_spurt(struct call *call, enum call_event_kind kind, const struct spurt *spurt,
                       nanos now);
void call_report_refusal(const struct call_leg *member, const struct talker *talker,
                         enum verdict verdict, nanos now);
void call_report_drop(struct call_leg *member, enum counter reason, const struct datagram *datagram,
                      nanos now);

/* listeners.c. Any of these but the first may finish the current spurt. */

/* Asks them to hear a spurt that is, or is about to be, the current one. */
enum verdict listeners_begin(struct call *call, const struct spurt *spurt, nanos now);
void listeners_answer(struct call *call, struct call_leg *member, enum verdict verdict, nanos now);
/* No answer has come in time. */
void listeners_give_up(struct call *call, nanos now);
/* Asks again those that have dropped out, and any that are new. */
void listeners_rejoin(struct call *call, nanos now);
void listeners_remove(struct call *call, struct call_leg *member, nanos now);
void listeners_rename(struct call *call, nanos now);
/* To those that have that format. False if that ended the spurt. */
bool listeners_send(struct call *call, enum codec_format format, const struct coded_frame *frame,
                    nanos now);
/* False while any needs more silence to make its last group of frames whole. */
bool listeners_may_end(const struct call *call);
void listeners_end(struct call *call, bool only_whole, nanos now);

/* spurt.c: a spurt's life. */

/* Starts one, or queues it behind the others, none of which may be live. */
enum verdict spurt_open(struct call *call, struct call_leg *source, const struct talker *talker,
                        nanos now);
/* The current spurt may be played. */
void spurt_grant(struct call *call, nanos now);
/* Has the spurt that is being played encoded in that leg's format too. */
void spurt_encode_for(struct call *call, struct spurt *spurt, const struct call_leg *member);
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
extern const struct batcher_ops call_batcher_ops;
