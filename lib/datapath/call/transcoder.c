#include "lib/datapath/call/transcoder.h"

#include <math.h>
#include <string.h>

#include "base/util.h"

#define FULL_SCALE 32768.0F

static void reset_state(const struct codec_states *states, const struct codec *codec, void *state)
{
    if (states->shared)
        memset(state, 0, codec->state_size);
    codec->reset(state);
}

void transcoder_start(struct transcoder *transcoder, const struct codec_states *states,
                      enum codec_format format, float gain)
{
    const struct codec *decoder = states->codecs[format].decoder;
    *transcoder = (struct transcoder){
        .decoder = decoder,
        .decoder_state = states->decoders[format],
        .gain = gain,
        .format = format,
        .pauses.lead = MIN(LEAD_SAMPLES / decoder->frame_samples, MOST_WITHHELD),
    };
    reset_state(states, decoder, transcoder->decoder_state);
}

void transcoder_add_encoding(struct transcoder *transcoder, const struct codec_states *states,
                             enum codec_format format, const uint8_t *frame_type)
{
    if (format == transcoder->format)
        return;
    for (unsigned i = 0; i < transcoder->encoding_count; i++)
        if (transcoder->encodings[i].format == format)
            return;
    struct spurt_encoding *encoding = &transcoder->encodings[transcoder->encoding_count++];
    *encoding = (struct spurt_encoding){.transcoder = transcoder,
                                        .codec = states->codecs[format].encoder,
                                        .state = states->encoders[format],
                                        .frame_type = frame_type,
                                        .fifo = states->fifos[format],
                                        .format = format};
    reset_state(states, encoding->codec, encoding->state);
    transcoder->pauses.lead = 0; /* an encoder needs no lead, and all listeners keep one time */
}

unsigned transcoder_tail_frames(const struct transcoder *transcoder)
{
    const struct codec *decoder = transcoder->decoder;
    unsigned most = 0;
    for (unsigned i = 0; i < transcoder->encoding_count; i++) {
        const struct codec *encoder = transcoder->encodings[i].codec;
        unsigned samples = decoder->delay_samples + encoder->delay_samples;
        if (encoder->frame_samples != decoder->frame_samples)
            samples += encoder->frame_samples - 1;
        most = MAX(most, samples);
    }
    return (most + decoder->frame_samples - 1) / decoder->frame_samples;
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
    const unsigned samples = transcoder->decoder->frame_samples;
    if (transcoder->behind) {
        transcoder->skipped =
            pauses_skip(&transcoder->pauses, frame, mean_square(pcm, samples), samples);
        if (!transcoder->encoding_count)
            return;
    }
    if (transcoder->decoded++ % LEVEL_INTERVAL == 0)
        transcoder->power += mean_square(pcm, samples);
    const float gain = transcoder->gain, limit = FULL_SCALE - 1;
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
