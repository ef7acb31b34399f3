/* What the decoder remembers of a call, and what it works out for one frame of it. */
#pragma once

#include "codecs/amrwb/gain_predictor.h"
#include "codecs/amrwb/tables.h"
#include "codecs/codec.h"

enum {
    SYNTHESIS_ORDER = AMRWB_ORDER + 1, /* with the de-emphasis */
    RESAMPLER_HISTORY = 12,            /* pairs of samples */
    RECENT_SUBFRAMES = 5,
    RECENT_FRAMES = 8,
};

/* The 32-bit words that are moved into a lane for each frame. */
enum lane_word {
    WORD_ISF = 0,
    WORD_ISP = WORD_ISF + AMRWB_ORDER,
    WORD_SYNTHESIS = WORD_ISP + AMRWB_ORDER,
    WORD_RESAMPLER = WORD_SYNTHESIS + SYNTHESIS_ORDER,   /* each two 16-bit samples */
    WORD_HIGH_PASS = WORD_RESAMPLER + RESAMPLER_HISTORY, /* two */
    /* The rest are cleared by comfort noise. */
    WORD_TILT = WORD_HIGH_PASS + 2,
    WORD_GAIN_THRESHOLD,
    WORD_CODE_GAIN,
    WORD_SPARSENESS,
    WORD_LOW_PITCH_GAINS, /* 1 or 0 for each of the last five subframes, newest first */
    LANE_WORDS = 80,
};

/* Recent values, oldest first, for concealment (TS 26.191). */
struct loss_state {
    float good_pitch_gains[RECENT_SUBFRAMES];
    float pitch_gains[RECENT_SUBFRAMES];
    float levels[RECENT_SUBFRAMES];
    int good_lags[RECENT_SUBFRAMES]; /* in quarter samples */
    float good_level;
    uint16_t lag_seed, innovation_seed;
    uint8_t severity;
    uint8_t unvoiced_frames; /* good ones in a row with the VAD flag clear */
    bool previous_bad;
};

enum noise_condition { NOISE_OFF, NOISE_ON, NOISE_MUTED };

/* Comfort noise (TS 26.192) and the hangover that precedes it (TS 26.193). */
struct noise_state {
    uint8_t condition;       /* enum noise_condition */
    uint8_t hangover;        /* frames of it that the sender has left */
    uint8_t elapsed;         /* frames since it last analysed the noise */
    uint8_t unvoiced_frames; /* in a row, bad ones included */
    uint8_t age, period;     /* frames since the last SID, and between the last two */
    bool updated, dithered;
    uint16_t seed, dither_seed;
    float target_log_energy, previous_log_energy;
    float target_isf[AMRWB_ORDER], previous_isf[AMRWB_ORDER];
};

struct amrwb_decoder_state {
    /* A ring, one frame long. Its first subframe is repeated after it, so that no read wraps, and
     * there is room for the sample after that. */
    float excitation[AMRWB_CORE_SAMPLES + AMRWB_SUBFRAME + 16];
    float words[LANE_WORDS];
    float isf_residual[AMRWB_ORDER];
    /* A ring of the last frames that were decoded as speech. */
    int16_t recent_isf[RECENT_FRAMES][AMRWB_ORDER];
    float recent_energy[RECENT_FRAMES];
    /* Tenth roots of the last gain corrections, newest first. They make the prediction, a weighted
     * sum in decibels, a product of whole powers. */
    float correction_roots[GAIN_PREDICTOR_ORDER];
    uint8_t newest;  /* place in the ring */
    uint8_t mode;    /* of the last frame that had speech bits */
    bool restarting; /* no speech frame since the reset or the comfort noise */
    bool homed;
    struct loss_state loss;
    struct noise_state noise;
};

enum amrwb_frame_kind {
    KIND_SPEECH, /* the innovation is pulses, from the frame */
    KIND_LOST,   /* the innovation is random */
    KIND_NOISE,  /* comfort noise: only `isf` and `noise_energy` matter */
};

/* A frame's parameters, whether received or concealed. */
struct frame_plan {
    float isf[AMRWB_ORDER]; /* before their spacing is enforced */
    float pitch_gain[AMRWB_SUBFRAMES];
    float level[AMRWB_SUBFRAMES]; /* root mean square of the scaled innovation */
    int lag[AMRWB_SUBFRAMES];     /* in quarter samples */
    int restart;                  /* nonzero: no interpolation from the last frame's spectrum */
    int kind;                     /* enum amrwb_frame_kind */
    int mode;
    float noise_energy;
};

enum plan_word {
    PLAN_ISF = 0,
    PLAN_PITCH_GAIN = offsetof(struct frame_plan, pitch_gain) / 4,
    PLAN_LEVEL = offsetof(struct frame_plan, level) / 4,
    PLAN_LAG = offsetof(struct frame_plan, lag) / 4,
    PLAN_RESTART = offsetof(struct frame_plan, restart) / 4,
    PLAN_KIND = offsetof(struct frame_plan, kind) / 4,
    PLAN_WORDS = sizeof(struct frame_plan) / 4,
};

enum frame_class {
    CLASS_GOOD,
    CLASS_BAD, /* speech bits, which may be wrong */
    CLASS_LOST,
    CLASS_NO_DATA,
    CLASS_SID_FIRST,
    CLASS_SID_UPDATE,
    CLASS_SID_BAD,
};

enum { RANDOM_SEED = 21845, RANDOM_MULTIPLIER = 31821, RANDOM_INCREMENT = 13849 };

static inline int16_t random_draw(uint16_t *seed)
{
    *seed = (uint16_t)(*seed * RANDOM_MULTIPLIER + RANDOM_INCREMENT);
    return (int16_t)*seed;
}

/* state.c */
void amrwb_decoder_reset(void *state);
void amrwb_decoder_restart(struct amrwb_decoder_state *state);

/* conceal.c. For a bad frame, plan->lag holds the lags that were received. */
void amrwb_conceal(struct amrwb_decoder_state *state, struct frame_plan *plan);

/* noise.c. Follows the sender's silences, and plans the frame if it is one of comfort noise. */
bool amrwb_plan_noise(struct amrwb_decoder_state *state, const struct coded_frame *frame,
                      enum frame_class class, struct frame_plan *plan);

enum { HANGOVER_FRAMES = 7 };

static inline void count_up(uint8_t *count)
{
    *count += *count < UINT8_MAX;
}

/* For a good frame of speech, in place of amrwb_plan_noise. */
static inline void noise_note_speech(struct noise_state *noise)
{
    noise->condition = NOISE_OFF;
    noise->age = 0;
    noise->hangover = HANGOVER_FRAMES;
    count_up(&noise->elapsed);
}

static inline void push_correction_root(float roots[GAIN_PREDICTOR_ORDER], float root)
{
    roots[3] = roots[2];
    roots[2] = roots[1];
    roots[1] = roots[0];
    roots[0] = root;
}
