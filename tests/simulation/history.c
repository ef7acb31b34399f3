#include "tests/simulation/history.h"

#include "base/memory.h"

enum { CATCH_UP = 5 }; /* seconds to clear each second of a backlog */

/* The gateway lets a small backlog be for a while, since most spurts end first. */
#define SMALL_BACKLOG (500 * MILLISECOND)
#define SMALL_BACKLOG_PATIENCE (3 * SECOND)

/* They are kept in the order of their ends. */
void history_touch(struct history *history, struct touch touch)
{
    history->touches = memory_extend(history->touches, history->touch_count, sizeof(touch));
    size_t place = history->touch_count++;
    for (; place && history->touches[place - 1].to > touch.to; place--)
        history->touches[place] = history->touches[place - 1];
    history->touches[place] = touch;
}

void history_hear(struct hearing *hearing, enum codec_format format,
                  const struct heard_frame *heard, nanos now)
{
    recording_add(&hearing->recording, format, heard, now);
    hearing->arrivals =
        memory_extend(hearing->arrivals, hearing->arrival_count, sizeof(*hearing->arrivals));
    hearing->arrivals[hearing->arrival_count++] =
        (struct arrival_time){hearing->recording.count - 1, heard->index, now};
}

nanos history_last_heard(const struct history *history, enum side side)
{
    const struct hearing *hearing = &history->hearings[side];
    return hearing->arrival_count ? hearing->arrivals[hearing->arrival_count - 1].time : 0;
}

static nanos drained(nanos backlog, nanos since, nanos until)
{
    const nanos elapsed = MAX(until - since, 0);
    const nanos small =
        MIN(backlog, SMALL_BACKLOG) - MAX(elapsed - SMALL_BACKLOG_PATIENCE, 0) / CATCH_UP;
    return MAX(MAX(backlog - elapsed / CATCH_UP, small), 0);
}

nanos history_backlog(const struct history *history, nanos time)
{
    nanos backlog = 0, since = 0;
    for (size_t i = 0; i < history->touch_count; i++) {
        const struct touch *touch = &history->touches[i];
        if (touch->from > time || !touch->delay)
            continue;
        backlog = drained(backlog, since, MIN(touch->to, time)) + touch->delay;
        since = touch->to;
    }
    return drained(backlog, since, time);
}

nanos history_delays(const struct history *history, nanos from, nanos to)
{
    nanos sum = 0;
    for (size_t i = 0; i < history->touch_count; i++)
        if (history->touches[i].to >= from && history->touches[i].from <= to)
            sum += history->touches[i].delay;
    return sum;
}

void history_free(struct history *history)
{
    free(history->touches);
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        recording_free(&history->hearings[side].recording);
        free(history->hearings[side].arrivals);
    }
}
