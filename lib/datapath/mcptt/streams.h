/* The streams that a leg has heard: the latest few with their keys, and many more without. */
#pragma once

#include "lib/datapath/mcptt/state.h"

/* A GMK is accepted for so long before and after its time: clocks differ, and packets travel. */
#define GMK_OVERLAP (5 * SECOND)

void stream_take_key_times(struct mcptt_stream *stream, const struct gmk *gmk);

static inline bool stream_key_in_time(const struct mcptt_stream *stream, nanos wall_time)
{
    return wall_time >= stream->accept_from && wall_time < stream->accept_until;
}

/* The talker's key, if a stream under any SSRC has it. */
const struct mcptt_stream *streams_find_key(const struct mcptt_streams *streams,
                                            uint64_t gmk_serial, uint32_t guk_id);

/* All zeros for a stream that is new or forgotten. */
struct replay_window streams_window(const struct mcptt_streams *streams, uint32_t ssrc,
                                    uint32_t guk_id);

/* The highest index of that SSRC under any key, since a ROC survives a change of key (RFC 3711
 * 3.3.1). False if it is not known. */
bool streams_highest_index(const struct mcptt_streams *streams, uint32_t ssrc, uint64_t *index);

/* Makes it live[0], in place of its earlier self or of the stream that was heard longest ago. */
void streams_put_first(struct mcptt_streams *streams, const struct mcptt_stream *stream);

/* Wipes a live stream's key, and remembers how far it had come. */
void streams_retire(struct mcptt_streams *streams, unsigned place);
