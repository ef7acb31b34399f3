/* The codec under test, and the streams that ETSI's program made. */
#pragma once

#include <math.h>
#include <stdio.h>

#include "codecs/tetra/tables.h"
#include "tests/support/speech.h"

static inline struct codec_pair tetra(enum codec_isa isa)
{
    return codec_select(FORMAT_TETRA, ENGINE_VECTOR, isa);
}

static inline struct frame_list tetra_encode(enum codec_isa isa, const struct clip *clip)
{
    return speech_encode(tetra(isa).encoder, FORMAT_TETRA, 0, clip);
}

static inline struct clip through_tetra(enum codec_isa isa, const struct clip *clip)
{
    struct frame_list frames = tetra_encode(isa, clip);
    const struct clip heard = speech_decode(tetra(isa).decoder, &frames);
    frame_list_free(&frames);
    return heard;
}

static inline const char *vector_path(const char *name, const char *extension)
{
    char path[64];
    snprintf(path, sizeof(path), "vectors/tetra/%s.%s", name, extension);
    return reference_path(path);
}

/* Of the samples from `first` on, with `heard` late by `delay`. */
static inline double snr_db(const struct clip *source, const struct clip *heard, size_t first,
                            size_t delay)
{
    double signal = 0, noise = 1e-9;
    assert_true(source->count + delay <= heard->count);
    for (size_t n = first; n < source->count; n++) {
        signal += pow(source->samples[n], 2);
        noise += pow(source->samples[n] - heard->samples[n + delay], 2);
    }
    return 10 * log10(signal / noise);
}
