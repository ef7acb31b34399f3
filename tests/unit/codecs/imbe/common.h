/* What the IMBE tests share. */
#pragma once

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "codecs/imbe/frame.h"
#include "tests/support/speech.h"

#define assert_between(value, low, high)                                                           \
    do {                                                                                           \
        const double value_ = (value);                                                             \
        if (!(value_ >= (low) && value_ <= (high)))                                                \
            fail_msg("%s is %g, outside %g to %g", #value, value_, (double)(low), (double)(high)); \
    } while (0)

static inline const struct codec *decoder_for(enum codec_isa isa)
{
    return codec_select(FORMAT_IMBE, ENGINE_VECTOR, isa).decoder;
}

static inline const struct codec *encoder_for(enum codec_isa isa)
{
    return codec_select(FORMAT_IMBE, ENGINE_VECTOR, isa).encoder;
}

static inline struct frame_list encode(enum codec_isa isa, const struct clip *clip)
{
    return speech_encode(encoder_for(isa), FORMAT_IMBE, 0, clip);
}

static inline struct clip round_trip(enum codec_isa isa, const struct clip *clip)
{
    struct frame_list list = encode(isa, clip);
    const struct clip heard = speech_decode(decoder_for(isa), &list);
    frame_list_free(&list);
    return heard;
}

static inline const char *vector_path(const char *name, const char *extension)
{
    char path[80];
    snprintf(path, sizeof(path), "vectors/p25/vocoder/%s.%s", name, extension);
    return reference_path(path);
}

/* OP25's encoding of speech_load(index). */
static inline struct frame_list peer_frames(unsigned index)
{
    static const char *const names[SPEECH_CLIPS] = {"male-en", "female-en", "male-it", "mixed-en"};
    return frames_load(vector_path(names[index], "imbe"));
}

static inline struct imbe_codes codes_of(const struct coded_frame *frame)
{
    struct imbe_codes codes;
    assert_in_range(imbe_pitch_code(frame->bits), 0, IMBE_MAX_PITCH_CODE);
    imbe_unpack(&codes, frame->bits);
    return codes;
}

static inline bool band_is_voiced(unsigned voicing, int band)
{
    return voicing >> (IMBE_MAX_BANDS - 1 - MIN(band, IMBE_MAX_BANDS - 1)) & 1;
}

static inline double frames_rms(const struct clip *clip, size_t first, size_t count)
{
    return speech_rms(clip, first * IMBE_SAMPLES, count * IMBE_SAMPLES);
}

/* The RMS of what lies at `hertz` in these frames. */
static inline double tone_rms(const struct clip *clip, size_t first, size_t count, double hertz)
{
    double re = 0, im = 0;
    for (size_t n = first * IMBE_SAMPLES; n < (first + count) * IMBE_SAMPLES; n++) {
        re += clip->samples[n] * cos(2 * M_PI * hertz * (double)n / CODEC_RATE);
        im += clip->samples[n] * sin(2 * M_PI * hertz * (double)n / CODEC_RATE);
    }
    return M_SQRT2 * hypot(re, im) / (double)(count * IMBE_SAMPLES);
}

/* Uniform, with an RMS of 1. */
static inline float white_noise(uint64_t *seed)
{
    return (float)(int32_t)seeded_random(seed) * 0x1p-31f * 1.732f;
}
