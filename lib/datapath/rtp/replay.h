/* The index of an SRTP packet, and which indexes have come (RFC 3711 3.3.1, 3.3.2). */
#pragma once

#include <string.h>

#include "lib/datapath/rtp/rtp.h"

enum { REPLAY_WINDOW_SIZE = 64 };

/* All zeros for a stream that is new. */
struct replay_window {
    uint64_t highest;
    uint64_t seen; /* bit n is for index highest - n */
};

static inline uint64_t replay_index(uint32_t roc, uint16_t sequence)
{
    return (uint64_t)roc << 16 | sequence;
}

static inline uint32_t replay_roc(uint64_t index)
{
    return (uint32_t)(index >> 16);
}

/* The rollover counter that puts `sequence` nearest to the index `known`. */
static inline uint32_t replay_nearest_roc(uint64_t known, uint16_t sequence)
{
    const int64_t index = (int64_t)known + rtp_sequence_ahead(sequence, (uint16_t)known);
    return index < 0 ? 0 : replay_roc((uint64_t)index);
}

/* Returns PACKETS_USED, DROP_SRTP_REPLAYED or DROP_SRTP_TOO_OLD. */
static inline enum counter replay_check(const struct replay_window *window, uint64_t index)
{
    if (index > window->highest)
        return PACKETS_USED;
    const uint64_t behind = window->highest - index;
    if (behind >= REPLAY_WINDOW_SIZE)
        return DROP_SRTP_TOO_OLD;
    return window->seen >> behind & 1 ? DROP_SRTP_REPLAYED : PACKETS_USED;
}

/* Only for an authentic packet that has passed replay_check. */
static inline void replay_accept(struct replay_window *window, uint64_t index)
{
    if (index > window->highest) {
        const uint64_t ahead = index - window->highest;
        window->seen = ahead < REPLAY_WINDOW_SIZE ? window->seen << ahead : 0;
        window->highest = index;
    }
    window->seen |= UINT64_C(1) << (window->highest - index);
}

/* An entry in a replay list: an array, all zeros at first, with the latest source heard first. */
struct replay_source {
    uint32_t ssrc;
    uint32_t key_mark; /* the same for all, where a window outlives a change of key */
    struct replay_window window;
};

/* Fills in the window of `source`, and returns its place. A new source gets an empty window, and
 * the place of the one heard longest ago. */
static inline unsigned replay_list_find(const struct replay_source *list, unsigned count,
                                        struct replay_source *source)
{
    for (unsigned place = 0; place < count; place++) {
        if (list[place].ssrc == source->ssrc && list[place].key_mark == source->key_mark &&
            list[place].window.seen) {
            source->window = list[place].window;
            return place;
        }
    }
    source->window = (struct replay_window){0};
    return count - 1;
}

/* Only for an authentic packet, after replay_list_find. Returns what replay_check does, and changes
 * the list only for PACKETS_USED. */
static inline enum counter replay_list_accept(struct replay_source *list, unsigned place,
                                              struct replay_source source, uint64_t index)
{
    const enum counter fate = replay_check(&source.window, index);
    if (fate != PACKETS_USED)
        return fate;
    replay_accept(&source.window, index);
    memmove(list + 1, list, place * sizeof(*list));
    list[0] = source;
    return PACKETS_USED;
}
