/* The codecs that one instruction set's build offers. */
#pragma once

#include "codecs/codec.h"

struct codec_catalog {
    struct codec_pair vector[FORMAT_COUNT];
    struct codec_pair reference_amrwb;
};

extern const struct codec_catalog codec_catalog_baseline;
extern const struct codec_catalog codec_catalog_avx2;
extern const struct codec_catalog codec_catalog_avx512;
