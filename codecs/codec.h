/* The batch interface of every speech codec: one frame each for up to 16 calls at a time. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/util.h"

enum {
    CODEC_BATCH = 16,
    CODEC_RATE = 8000,       /* of all PCM that passes between codecs */
    CODEC_MAX_SAMPLES = 240, /* in one frame */
    CODEC_STATE_ALIGN = 64,
    CODED_FRAME_MAX = 60, /* octets: AMR-WB at 23.85 kbit/s */
    IMBE_FRAME_SIZE = 11,
    TETRA_FRAME_SIZE = 18,
};

enum codec_format { FORMAT_AMRWB, FORMAT_IMBE, FORMAT_TETRA, FORMAT_COUNT };

enum frame_condition {
    FRAME_GOOD,
    FRAME_DAMAGED, /* has bits, which may be wrong */
    FRAME_LOST,    /* has none: conceal. `type` and `bits` mean nothing */
    FRAME_MUTED,   /* has none: the radio system asks for silence */
};

struct coded_frame {
    uint8_t bits[CODED_FRAME_MAX]; /* as in the format's file: top bit first, zero fill */
    uint8_t size;                  /* octets of `bits` in use */
    uint8_t type;                  /* AMR-WB's frame type; 0 in other formats */
    uint8_t condition;             /* enum frame_condition */
    uint8_t errors;                /* bits that the radio channel's FEC corrected */
};

/* One call's share of a batch. */
struct codec_job {
    void *state;
    /* A decoder reads it. An encoder fills it; AMR-WB's reads the mode to use from `type`. */
    struct coded_frame *frame;
    /* frame_samples on the 16-bit scale, at any alignment. A decoder keeps within +-32767. */
    float *pcm;
};

/* One direction of one format. A job's result never depends on its place or its neighbours. */
struct codec {
    const char *name; /* "imbe_encode" */
    unsigned frame_samples;
    unsigned delay_samples; /* how far output lags input, and so how much to drain at the end */
    size_t state_size;      /* the caller provides it, zeroed and aligned to CODEC_STATE_ALIGN */

    /* Optional, and may allocate: for a library that keeps state of its own. */
    bool (*open)(void *state);
    void (*close)(void *state);

    /* These two never allocate, lock or make a system call. */
    void (*reset)(void *state);                                /* before each talk spurt */
    void (*run)(const struct codec_job *jobs, unsigned count); /* 1..CODEC_BATCH distinct states */
};

/* What a state takes when another follows it. */
static inline size_t codec_state_room(const struct codec *codec)
{
    return ROUND_UP(codec->state_size, CODEC_STATE_ALIGN);
}

enum codec_engine { ENGINE_VECTOR, ENGINE_REFERENCE, ENGINE_COUNT };
enum codec_isa { ISA_BASELINE, ISA_AVX2, ISA_AVX512, ISA_COUNT };

extern const char *const codec_engine_names[ENGINE_COUNT];
extern const char *const codec_isa_names[ISA_COUNT];

struct codec_pair {
    const struct codec *decoder;
    const struct codec *encoder;
};

/* The widest instruction set that both this CPU and this build have. */
enum codec_isa codec_best_isa(void);
/* For one that a user chose. Narrower ones work too, except in the demo's quick build. */
struct error;
bool codec_check_isa(enum codec_isa isa, struct error *error);

/* The engine matters for AMR-WB alone: the radio codecs have one implementation. */
struct codec_pair codec_select(enum codec_format format, enum codec_engine engine,
                               enum codec_isa isa);

/* Makes this thread flush denormals to zero, on which the codecs' speed and output depend. Whatever
 * calls `run` calls this first, so that no thread has to be prepared by another. It is cheap. */
void codec_prepare_thread(void);
