#include "lib/audio/coding.h"

#include <stdlib.h>
#include <string.h>

#include "base/util.h"

void *codec_state_create(const struct codec *codec, struct error *error)
{
    const size_t size = ROUND_UP(codec->state_size, CODEC_STATE_ALIGN);
    void *state = aligned_alloc(CODEC_STATE_ALIGN, size);
    if (state)
        memset(state, 0, size);
    if (!state || (codec->open && !codec->open(state))) {
        free(state);
        error_set(error, "no memory for %s", codec->name);
        return NULL;
    }
    codec->reset(state);
    return state;
}

void codec_state_destroy(const struct codec *codec, void *state)
{
    if (state && codec->close)
        codec->close(state);
    free(state);
}

bool clip_decode(struct clip *clip, struct pitch_hint **hints, const struct codec *decoder,
                 const struct frame_list *list, struct error *error)
{
    if (!clip_create(clip, list->count * decoder->frame_samples, CODEC_RATE, error))
        return false;
    struct pitch_hint *found = calloc(clip->count / PITCH_HINT_SAMPLES + 1, sizeof(*found));
    void *state = found ? codec_state_create(decoder, error) : NULL;
    if (!state) {
        free(found);
        clip_free(clip);
        return failure(error, "no memory for %s", decoder->name);
    }
    for (size_t n = 0; n < list->count; n++) {
        const size_t first = n * decoder->frame_samples;
        const struct codec_job job = {state, &list->frames[n], clip->samples + first,
                                      found + first / PITCH_HINT_SAMPLES};
        decoder->run(&job, 1);
    }
    codec_state_destroy(decoder, state);
    if (hints)
        *hints = found;
    else
        free(found);
    return true;
}

static void encode_frame(struct coded_frame *frame, void *state, const struct clip *clip,
                         size_t first, const struct encoding *encoding)
{
    float pcm[CODEC_MAX_SAMPLES] = {0};
    struct pitch_hint hints[CODEC_MAX_SAMPLES / PITCH_HINT_SAMPLES] = {0};
    if (first < clip->count) {
        const size_t count = MIN(clip->count - first, encoding->encoder->frame_samples);
        memcpy(pcm, clip->samples + first, count * sizeof(float));
        if (encoding->hints)
            memcpy(hints, encoding->hints + first / PITCH_HINT_SAMPLES,
                   count / PITCH_HINT_SAMPLES * sizeof(*hints));
    }
    frame->type = encoding->format == FORMAT_AMRWB ? encoding->mode : 0;
    encoding->encoder->run(&(struct codec_job){state, frame, pcm, hints}, 1);
}

bool clip_encode(struct frame_list *list, const struct clip *clip, const struct encoding *encoding,
                 struct error *error)
{
    const struct codec *encoder = encoding->encoder;
    const size_t samples = clip->count + encoder->delay_samples + encoding->drain_samples;
    const size_t count = (samples + encoder->frame_samples - 1) / encoder->frame_samples;
    if (!frame_list_create(list, encoding->format, count, error))
        return false;
    void *state = codec_state_create(encoder, error);
    if (!state) {
        frame_list_free(list);
        return false;
    }
    for (size_t n = 0; n < count; n++)
        encode_frame(&list->frames[n], state, clip, n * encoder->frame_samples, encoding);
    codec_state_destroy(encoder, state);
    return true;
}
