/* Puts one spurt's frames in order, and decides when each is played or given up for lost.
 *
 * It is not a jitter buffer: the far end has one. A frame that is in order leaves at once, and only
 * a missing one is waited for. */
#pragma once

#include "lib/leg/leg.h"

enum { PLAYOUT_STORAGE = 4608 }; /* 64 AMR-WB frames, or 128 of a radio's */

struct playout {
    unsigned __int128 queued; /* bit n: frame `next` + n is here */
    uint64_t played;          /* bit n: frame `next` - 1 - n came in time */
    nanos expected;           /* when frame `next` should come, judged by the latest arrivals */
    nanos pace;               /* the rate limiter's next slot */
    nanos last_arrival;
    nanos late_since; /* NEVER unless the last frames were all late */
    int32_t period, jitter_wait;
    uint32_t next;  /* the frame to play */
    uint32_t shift; /* added to the sender's indices, to close their leaps */
    uint8_t span;   /* from `next` to just past the last frame here */
    uint8_t head, capacity, stride;
    bool started; /* a frame has come */
    bool paused;  /* the last frame played began a pause in transmission */
    bool closed;  /* no more will come */
    uint8_t *slots;
};

/* The storage is aligned to 4, and its size is PLAYOUT_STORAGE over a power of two. With
 * `short_frames`, none has more than TETRA_FRAME_SIZE octets. */
void playout_reset(struct playout *playout, uint8_t *storage, size_t size, bool short_frames,
                   nanos period, nanos jitter_wait);

/* Takes what is queued to other storage, which is no smaller. */
void playout_move(struct playout *playout, uint8_t *storage, size_t size);

/* Returns PACKETS_USED, or why the frame is dropped. */
enum counter playout_put(struct playout *playout, const struct arrival *arrival, nanos now);

/* When playout_take next has something, or NEVER. */
nanos playout_due(const struct playout *playout);

enum playout_result { PLAYOUT_RECEIVED, PLAYOUT_CONCEALED, PLAYOUT_PAUSE };

/* Only once it is due. */
enum playout_result playout_take(struct playout *playout, nanos now, struct coded_frame *frame);

/* For silence that the call adds before or after the frames: when it may, and that it did. */
nanos playout_pace_due(const struct playout *playout);
void playout_pace(struct playout *playout, nanos now);

unsigned playout_backlog(const struct playout *playout);
