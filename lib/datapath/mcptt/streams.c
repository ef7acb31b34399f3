#include "lib/datapath/mcptt/streams.h"

void stream_take_key_times(struct mcptt_stream *stream, const struct gmk *gmk)
{
    stream->accept_from = key_active_from(gmk) - GMK_OVERLAP;
    stream->accept_until = MIN(key_active_until(gmk), NEVER - GMK_OVERLAP) + GMK_OVERLAP;
}

const struct mcptt_stream *streams_find_key(const struct mcptt_streams *streams,
                                            uint64_t gmk_serial, uint32_t guk_id)
{
    for (unsigned i = 0; i < streams->live_count; i++)
        if (streams->live[i].guk_id == guk_id && streams->live[i].gmk_serial == gmk_serial)
            return &streams->live[i];
    return NULL;
}

/* These two give the count if there is none. A GUK-ID stands for both the talker and the GMK. */
static unsigned live_place(const struct mcptt_streams *streams, uint32_t ssrc, uint32_t guk_id)
{
    unsigned place = 0;
    while (place < streams->live_count &&
           (streams->live[place].ssrc != ssrc || streams->live[place].guk_id != guk_id))
        place++;
    return place;
}

static unsigned past_place(const struct mcptt_streams *streams, uint32_t ssrc, uint32_t guk_id)
{
    unsigned place = 0;
    while (place < streams->past_count &&
           (streams->past[place].ssrc != ssrc || streams->past[place].guk_id != guk_id))
        place++;
    return place;
}

struct replay_window streams_window(const struct mcptt_streams *streams, uint32_t ssrc,
                                    uint32_t guk_id)
{
    const unsigned live = live_place(streams, ssrc, guk_id);
    if (live < streams->live_count)
        return streams->live[live].window;
    const unsigned past = past_place(streams, ssrc, guk_id);
    if (past < streams->past_count)
        return (struct replay_window){.highest = streams->past[past].highest, .seen = UINT64_MAX};
    return (struct replay_window){0};
}

bool streams_highest_index(const struct mcptt_streams *streams, uint32_t ssrc, uint64_t *index)
{
    for (unsigned i = 0; i < streams->live_count; i++) {
        if (streams->live[i].ssrc == ssrc) {
            *index = streams->live[i].window.highest;
            return true;
        }
    }
    bool found = false;
    for (unsigned i = 0; i < streams->past_count; i++) {
        if (streams->past[i].ssrc == ssrc && (!found || streams->past[i].highest > *index)) {
            *index = streams->past[i].highest;
            found = true;
        }
    }
    return found;
}

static void remember(struct mcptt_streams *streams, const struct mcptt_stream *stream)
{
    unsigned place = past_place(streams, stream->ssrc, stream->guk_id);
    if (place == PAST_STREAMS) {
        place = streams->oldest_past;
        streams->oldest_past = (place + 1) % PAST_STREAMS;
    } else if (place == streams->past_count) {
        streams->past_count++;
    }
    streams->past[place] = (struct past_stream){
        .ssrc = stream->ssrc, .guk_id = stream->guk_id, .highest = stream->window.highest};
}

void streams_retire(struct mcptt_streams *streams, unsigned place)
{
    struct mcptt_stream *stream = &streams->live[place];
    remember(streams, stream);
    streams->live_count--;
    memmove(stream, stream + 1, (streams->live_count - place) * sizeof(*stream));
    explicit_bzero(&streams->live[streams->live_count], sizeof(*stream));
}

void streams_put_first(struct mcptt_streams *streams, const struct mcptt_stream *stream)
{
    unsigned place = live_place(streams, stream->ssrc, stream->guk_id);
    if (place == LIVE_STREAMS)
        streams_retire(streams, --place);
    if (place == streams->live_count)
        streams->live_count++;
    memmove(&streams->live[1], &streams->live[0], place * sizeof(*stream));
    streams->live[0] = *stream;
}
