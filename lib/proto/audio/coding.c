#include "lib/proto/audio/coding.h"

#include <stdlib.h>
#include <string.h>

#include "base/util.h"

void *coding_create_state(const struct codec *codec, struct error *error)
{
    const size_t size = codec_state_room(codec);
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

void coding_destroy_state(const struct codec *codec, void *state)
{
    if (state && codec->close)
        codec->close(state);
    free(state);
}

bool coding_decode(struct clip *clip, const struct codec *decoder, const struct frame_list *list,
                   struct error *error)
{
    if (!clip_create(clip, list->count * decoder->frame_samples, CODEC_RATE, error))
        return false;
    void *state = coding_create_state(decoder, error);
    if (!state) {
        clip_free(clip);
        return false;
    }
    codec_prepare_thread();
    for (size_t n = 0; n < list->count; n++) {
        float *pcm = clip->samples + n * decoder->frame_samples;
        decoder->run(&(struct codec_job){state, &list->frames[n], pcm}, 1);
    }
    coding_destroy_state(decoder, state);
    return true;
}

static void encode_frame(struct coded_frame *frame, void *state, const struct clip *clip,
                         size_t first, const struct encoding *encoding)
{
    float pcm[CODEC_MAX_SAMPLES] = {0};
    if (first < clip->count) {
        const size_t count = MIN(clip->count - first, encoding->encoder->frame_samples);
        memcpy(pcm, clip->samples + first, count * sizeof(float));
    }
    frame->type = encoding->format == FORMAT_AMRWB ? encoding->mode : 0;
    encoding->encoder->run(&(struct codec_job){state, frame, pcm}, 1);
}

bool coding_encode(struct frame_list *list, const struct clip *clip,
                   const struct encoding *encoding, struct error *error)
{
    const struct codec *encoder = encoding->encoder;
    const size_t samples = clip->count + encoder->delay_samples + encoding->drain_samples;
    const size_t count = (samples + encoder->frame_samples - 1) / encoder->frame_samples;
    if (!frame_list_create(list, encoding->format, count, error))
        return false;
    void *state = coding_create_state(encoder, error);
    if (!state) {
        frame_list_free(list);
        return false;
    }
    codec_prepare_thread();
    for (size_t n = 0; n < count; n++)
        encode_frame(&list->frames[n], state, clip, n * encoder->frame_samples, encoding);
    coding_destroy_state(encoder, state);
    return true;
}
