#include "lib/datapath/call/transcoder.h"

#include <math.h>

#include "base/util.h"

#define FULL_SCALE 32768.0F

static size_t chain_room(const struct codec_chain *chain)
{
    return codec_state_room(chain->decoder) + codec_state_room(chain->encoder);
}

static size_t fifo_room(const struct transcoder *transcoder)
{
    const struct codec_chain *chain = transcoder->chains;
    if (chain->decoder->frame_samples == chain->encoder->frame_samples)
        return 0;
    return ROUND_UP(sizeof(struct pcm_fifo), CODEC_STATE_ALIGN);
}

size_t transcoder_plan(struct transcoder *transcoder, const enum codec_format formats[SIDE_COUNT],
                       enum codec_engine engine, enum codec_isa isa,
                       const float gain_db[SIDE_COUNT])
{
    *transcoder =
        (struct transcoder){.passes_through = formats[0] == formats[1], .shares_states = true};
    size_t both = 0, larger = 0;
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        struct codec_chain *chain = &transcoder->chains[side];
        chain->from = formats[side];
        chain->to = formats[!side];
        chain->decoder = codec_select(chain->from, engine, isa).decoder;
        chain->encoder = codec_select(chain->to, engine, isa).encoder;
        chain->gain = powf(10, gain_db[side] / 20);
        if (chain->decoder->open || chain->encoder->open)
            transcoder->shares_states = false;
        both += chain_room(chain);
        larger = MAX(larger, chain_room(chain));
    }
    if (transcoder->passes_through) /* it decodes only to find the pauses, while it is behind */
        return codec_state_room(transcoder->chains->decoder);
    return fifo_room(transcoder) + (transcoder->shares_states ? larger : both);
}

/* Sets `state` only on success, so that closing knows what is open. */
static bool open_codec(const struct codec *codec, void *memory, void **state)
{
    if (codec->open && !codec->open(memory))
        return false;
    *state = memory;
    return true;
}

bool transcoder_open(struct transcoder *transcoder, uint8_t *memory)
{
    if (transcoder->passes_through)
        return open_codec(transcoder->chains->decoder, memory, &transcoder->chains->decoder_state);
    if (fifo_room(transcoder))
        transcoder->fifo = (struct pcm_fifo *)memory;
    memory += fifo_room(transcoder);
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        struct codec_chain *chain = &transcoder->chains[side];
        if (!open_codec(chain->decoder, memory, &chain->decoder_state) ||
            !open_codec(chain->encoder, memory + codec_state_room(chain->decoder),
                        &chain->encoder_state))
            return false;
        if (!transcoder->shares_states)
            memory += chain_room(chain);
    }
    return true;
}

void transcoder_close(struct transcoder *transcoder)
{
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        const struct codec_chain *chain = &transcoder->chains[side];
        if (chain->decoder_state && chain->decoder->close)
            chain->decoder->close(chain->decoder_state);
        if (chain->encoder_state && chain->encoder->close)
            chain->encoder->close(chain->encoder_state);
    }
}

void transcoder_start(struct transcoder *transcoder, enum side from, const uint8_t *frame_type)
{
    const struct codec_chain *chain = &transcoder->chains[transcoder->passes_through ? 0 : from];
    if (transcoder->shares_states && !transcoder->passes_through)
        memset(chain->decoder_state, 0, chain_room(chain));
    chain->decoder->reset(chain->decoder_state);
    if (!transcoder->passes_through)
        chain->encoder->reset(chain->encoder_state);
    transcoder->pauses = (struct pauses){0};
    if (transcoder->passes_through)
        transcoder->pauses.lead = MIN(LEAD_SAMPLES / chain->decoder->frame_samples, MOST_WITHHELD);
    transcoder->behind = transcoder->skipped = false;
    transcoder->chain = *chain;
    transcoder->frame_type = frame_type;
    transcoder->buffered = transcoder->decoded = 0;
    transcoder->power = 0;
}

nanos transcoder_frame_time(const struct transcoder *transcoder, enum side from)
{
    return transcoder->chains[from].decoder->frame_samples * SECOND / CODEC_RATE;
}

unsigned transcoder_tail_frames(const struct transcoder *transcoder)
{
    const struct codec *decoder = transcoder->chain.decoder, *encoder = transcoder->chain.encoder;
    if (transcoder->passes_through)
        return 0;
    unsigned samples = decoder->delay_samples + encoder->delay_samples;
    if (transcoder->fifo)
        samples += encoder->frame_samples - 1;
    return (samples + decoder->frame_samples - 1) / decoder->frame_samples;
}

static float mean_square(const float *pcm, unsigned samples)
{
    enum { WIDTH = 8 }; /* separate sums, which the compiler may keep in vectors */
    float sums[WIDTH] = {0}, total = 0;
    for (unsigned i = 0; i < samples; i += WIDTH)
        for (unsigned j = 0; j < WIDTH; j++)
            sums[j] += pcm[i + j] * pcm[i + j];
    for (unsigned j = 0; j < WIDTH; j++)
        total += sums[j];
    return total / (float)samples;
}

void transcoder_level(struct transcoder *transcoder, const struct coded_frame *frame, float *pcm)
{
    const unsigned samples = transcoder->chain.decoder->frame_samples;
    if (transcoder->behind) {
        transcoder->skipped =
            pauses_skip(&transcoder->pauses, frame, mean_square(pcm, samples), samples);
        if (transcoder->passes_through)
            return;
    }
    if (transcoder->decoded++ % LEVEL_INTERVAL == 0)
        transcoder->power += mean_square(pcm, samples);
    const float gain = transcoder->chain.gain, limit = FULL_SCALE - 1;
    if (gain == 1)
        return;
    for (unsigned i = 0; i < samples; i++)
        pcm[i] = MAX(MIN(pcm[i] * gain, limit), -limit);
}

bool transcoder_withhold(struct transcoder *transcoder, const struct coded_frame *frame)
{
    if (!transcoder->pauses.lead)
        return true;
    struct coded_frame *withheld = transcoder->withheld;
    const bool full = transcoder->withheld_count == transcoder->pauses.lead;
    if (full)
        memmove(withheld, withheld + 1, --transcoder->withheld_count * sizeof(*withheld));
    withheld[transcoder->withheld_count++] = *frame;
    return full;
}

float transcoder_level_db(const struct transcoder *transcoder)
{
    const unsigned measured = (transcoder->decoded + LEVEL_INTERVAL - 1) / LEVEL_INTERVAL;
    if (transcoder->power <= 0)
        return SILENT_DB;
    const float level = 10 * log10f(transcoder->power / (float)measured / FULL_SCALE / FULL_SCALE);
    return MAX(level, SILENT_DB);
}
