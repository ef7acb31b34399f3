#include "lib/datapath/call/codec_states.h"

#define FIFO_ROOM ROUND_UP(sizeof(struct pcm_fifo), CODEC_STATE_ALIGN)

static bool has_format(const struct codec_states *states, enum codec_format format)
{
    return states->formats >> format & 1;
}

/* With one format, frames pass as they are, and are decoded only to find the pauses. */
static bool encodes(const struct codec_states *states)
{
    return __builtin_popcount(states->formats) > 1;
}

/* The encoder whose state lies behind that format's decoder. */
static enum codec_format partner_of(const struct codec_states *states, enum codec_format format)
{
    return states->shared ? (enum codec_format)__builtin_ctz(states->formats & ~(1U << format))
                          : format;
}

static size_t room_of(const struct codec_states *states, enum codec_format format)
{
    const size_t decoder = codec_state_room(states->codecs[format].decoder);
    if (!encodes(states))
        return decoder;
    return decoder + codec_state_room(states->codecs[partner_of(states, format)].encoder) +
           FIFO_ROOM;
}

size_t codec_states_plan(struct codec_states *states, unsigned formats, enum codec_engine engine,
                         enum codec_isa isa)
{
    *states = (struct codec_states){.formats = formats, .shared = __builtin_popcount(formats) == 2};
    for (enum codec_format format = 0; format < FORMAT_COUNT; format++) {
        const struct codec_pair pair = states->codecs[format] = codec_select(format, engine, isa);
        if (has_format(states, format) && (pair.decoder->open || pair.encoder->open))
            states->shared = false;
    }
    size_t size = 0;
    for (enum codec_format format = 0; format < FORMAT_COUNT; format++)
        if (has_format(states, format))
            size = states->shared ? MAX(size, room_of(states, format))
                                  : size + room_of(states, format);
    return size;
}

/* Sets `state` only on success, so that closing knows what is open. */
static bool open_codec(const struct codec *codec, void *memory, void **state)
{
    if (codec->open && !codec->open(memory))
        return false;
    *state = memory;
    return true;
}

static bool open_format(struct codec_states *states, enum codec_format format, uint8_t *memory)
{
    const struct codec *decoder = states->codecs[format].decoder;
    if (!open_codec(decoder, memory, &states->decoders[format]))
        return false;
    if (!encodes(states))
        return true;
    const enum codec_format partner = partner_of(states, format);
    const struct codec *encoder = states->codecs[partner].encoder;
    memory += codec_state_room(decoder);
    states->fifos[partner] = (struct pcm_fifo *)(memory + codec_state_room(encoder));
    return open_codec(encoder, memory, &states->encoders[partner]);
}

bool codec_states_open(struct codec_states *states, uint8_t *memory)
{
    for (enum codec_format format = 0; format < FORMAT_COUNT; format++) {
        if (!has_format(states, format))
            continue;
        if (!open_format(states, format, memory))
            return false;
        if (!states->shared)
            memory += room_of(states, format);
    }
    return true;
}

void codec_states_close(struct codec_states *states)
{
    for (enum codec_format format = 0; format < FORMAT_COUNT; format++) {
        const struct codec_pair pair = states->codecs[format];
        if (states->decoders[format] && pair.decoder->close)
            pair.decoder->close(states->decoders[format]);
        if (states->encoders[format] && pair.encoder->close)
            pair.encoder->close(states->encoders[format]);
    }
}
