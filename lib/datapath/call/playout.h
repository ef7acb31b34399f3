/* Puts one spurt's frames in order, and decides when each is played or given up for lost.
 *
 * It is not a jitter buffer: the far end has one. A frame that is in order leaves at once, and only
 * a missing one is waited for.
 *
 * Frames are sorted in a window. When more wait than it holds, the oldest move on to a backlog,
 * which is played first. Where a frame has waited makes no difference to when it leaves. */
#pragma once

#include "lib/datapath/call/backlog.h"
#include "lib/datapath/leg/leg.h"

enum { PLAYOUT_WINDOW = 2176 }; /* octets: 32 AMR-WB frames, or 64 of a radio's */

#define PLAYOUT_HOLD (15 * SECOND) /* the most that one spurt may have waiting */

enum playout_kind {
    FRAMES_SHORT,      /* of at most TETRA_FRAME_SIZE octets */
    FRAMES_LONG,       /* of any size */
    FRAMES_END_TO_END, /* of any size. The far end counts them to keep its cipher in step */
};

struct playout {
    uint64_t queued;  /* bit n: frame `next` + n is here */
    uint64_t played;  /* bit n: frame `next` - 1 - n came in time */
    nanos expected;   /* when frame `next` should come, judged by the latest arrivals */
    nanos pace;       /* the rate limiter's next slot */
    nanos last_ready; /* of the latest frame to come */
    nanos late_since; /* NEVER unless the last frames were all late */
    uint8_t *slots;
    int32_t period, jitter_wait;
    uint32_t next;        /* the window's first frame */
    uint32_t shift;       /* added to the sender's indices, to close their leaps */
    uint32_t taken_ready; /* of the last frame played, as in struct slot */
    uint16_t last_delay;  /* of the latest frame to come, within its packet */
    uint8_t span;         /* from `next` to just past the last frame here */
    uint8_t head, capacity, stride;
    bool end_to_end : 1;
    bool closed : 1;  /* no more will come */
    bool paused;      /* the last frame played began a pause in transmission */
    bool pausing;     /* the last frame in the queue begins one */
    bool started;     /* a frame has come */
    bool behind;      /* frames wait for longer than uneven packets explain */
    uint8_t patience; /* frames that may still be behind before pauses are shortened */
    struct backlog backlog;
};

/* The window has PLAYOUT_WINDOW octets. Call playout_discard before using it again. */
void playout_reset(struct playout *playout, uint8_t *window, struct page_stock *pages,
                   enum playout_kind kind, nanos period, nanos jitter_wait);

/* Once it is closed: moves what is queued out of the window, which another spurt may then use.
 * False if there were not enough pages. */
bool playout_leave_window(struct playout *playout);

/* Empties it, and returns how many frames that had come were still waiting. */
unsigned playout_discard(struct playout *playout);

/* Returns PACKETS_USED, or why the frame is dropped. */
enum counter playout_put(struct playout *playout, const struct arrival *arrival, nanos now);

/* When playout_take next has something, or NEVER. */
nanos playout_due(const struct playout *playout);

enum playout_result { PLAYOUT_RECEIVED, PLAYOUT_CONCEALED, PLAYOUT_PAUSE };

/* Only once it is due. */
enum playout_result playout_take(struct playout *playout, nanos now, struct coded_frame *frame);

/* Whether the frame just taken should be left out if it lies in a pause. Ciphertext shows no
 * pauses, and must reach no decoder. */
static inline bool playout_catches_up(const struct playout *playout)
{
    return playout->behind && !playout->patience && !playout->end_to_end;
}

/* The frame just taken was not sent, so the next one has its turn. */
void playout_skipped(struct playout *playout);

/* For silence that the call adds before or after the frames: when it may, and that it did. */
nanos playout_pace_due(const struct playout *playout);
void playout_pace(struct playout *playout, nanos now);

/* The frame times that wait, with those whose frames are missing. */
static inline unsigned playout_length(const struct playout *playout)
{
    return playout->backlog.count + playout->span;
}
