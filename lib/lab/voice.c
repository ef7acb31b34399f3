#include "lib/lab/voice.h"

#include <math.h>
#include <opencore-amrwb/dec_if.h>
#include <string.h>
#include <vo-amrwbenc/enc_if.h>

#include "base/memory.h"
#include "base/util.h"
#include "codecs/amrwb/amrwb.h"
#include "lib/proto/audio/coding.h"

enum { WIDE_SAMPLES = AMRWB_FRAME_TICKS, LOOK_AHEAD = 96 };

static bool encode_amrwb(struct frame_list *speech, const struct clip *clip,
                         const struct voice_coding *coding, struct error *error)
{
    const size_t count = (clip->count + LOOK_AHEAD + WIDE_SAMPLES - 1) / WIDE_SAMPLES;
    if (!frame_list_create(speech, FORMAT_AMRWB, count, error))
        return false;
    void *encoder = memory_checked(E_IF_init());
    for (size_t n = 0; n < count; n++) {
        short pcm[WIDE_SAMPLES] = {0};
        for (size_t i = 0, at = n * WIDE_SAMPLES; i < WIDE_SAMPLES && at < clip->count; i++, at++)
            pcm[i] = (short)lrintf(fmaxf(INT16_MIN, fminf(INT16_MAX, clip->samples[at])));
        uint8_t stored[1 + CODED_FRAME_MAX] = {0};
        E_IF_encode(encoder, (int)coding->mode, pcm, stored, coding->dtx);
        struct coded_frame *frame = &speech->frames[n];
        frame->type = stored[0] >> 3 & 0xf;
        frame->size = (uint8_t)amrwb_frame_octets(frame->type);
        memcpy(frame->bits, stored + 1, frame->size);
    }
    E_IF_exit(encoder);
    return true;
}

static bool decode_amrwb(struct clip *clip, const struct frame_list *speech, struct error *error)
{
    if (!clip_create(clip, speech->count * WIDE_SAMPLES, AMRWB_RATE, error))
        return false;
    void *decoder = memory_checked(D_IF_init());
    for (size_t n = 0; n < speech->count; n++) {
        const struct coded_frame *frame = &speech->frames[n];
        /* opencore ignores the Q bit, and would play a damaged frame as it is. */
        const unsigned type = frame->condition == FRAME_GOOD ? frame->type : AMRWB_SPEECH_LOST;
        uint8_t stored[1 + CODED_FRAME_MAX] = {amrwb_frame_header(type, true)};
        memcpy(stored + 1, frame->bits, CODED_FRAME_MAX);
        short pcm[WIDE_SAMPLES];
        D_IF_decode(decoder, stored, pcm, _good_frame);
        for (size_t i = 0; i < WIDE_SAMPLES; i++)
            clip->samples[n * WIDE_SAMPLES + i] = pcm[i];
    }
    D_IF_exit(decoder);
    return true;
}

static struct codec_pair radio_codecs(enum codec_format format)
{
    codec_prepare_thread();
    return codec_select(format, ENGINE_VECTOR, codec_best_isa());
}

bool voice_encode(struct frame_list *speech, const struct clip *clip,
                  const struct voice_coding *coding, struct error *error)
{
    const bool phone = coding->format == FORMAT_AMRWB;
    struct clip resampled;
    if (!clip_resample(&resampled, clip, phone ? AMRWB_RATE : CODEC_RATE, error))
        return false;
    const struct encoding encoding = {radio_codecs(coding->format).encoder,
                                      .format = coding->format};
    const bool done = phone ? encode_amrwb(speech, &resampled, coding, error)
                            : coding_encode(speech, &resampled, &encoding, error);
    clip_free(&resampled);
    return done;
}

bool voice_decode(struct clip *clip, const struct frame_list *speech, struct error *error)
{
    if (speech->format == FORMAT_AMRWB)
        return decode_amrwb(clip, speech, error);
    return coding_decode(clip, radio_codecs(speech->format).decoder, speech, error);
}
