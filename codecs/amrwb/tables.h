/* The constants of 3GPP TS 26.190 and TS 26.201, for the decoder and the encoder alike. */
#pragma once

#include "codecs/amrwb/amrwb.h"

/* The core runs at 12.8 kHz. */
enum {
    AMRWB_ORDER = 16,
    AMRWB_CORE_SAMPLES = 256,
    AMRWB_SUBFRAMES = 4,
    AMRWB_SUBFRAME = 64,
    AMRWB_TRACKS = 4,
    AMRWB_MIN_LAG = 34,
    AMRWB_MAX_LAG = 231,
    AMRWB_ISF_GAP = 128, /* the least between two ISFs: 50 Hz */
};

/* A frame as an array of fields: the VAD flag, seven ISF indices, then each subframe's. */
enum amrwb_subframe_field {
    AMRWB_LAG,
    AMRWB_LTP_FLAG,
    AMRWB_TRACK, /* four of them, each a whole index */
    AMRWB_GAIN = AMRWB_TRACK + AMRWB_TRACKS,
    AMRWB_HIGH_BAND_GAIN,
    AMRWB_SUBFRAME_FIELDS,
};

enum amrwb_frame_field {
    AMRWB_VAD,
    AMRWB_ISF,
    AMRWB_FIRST_SUBFRAME = AMRWB_ISF + 7,
    AMRWB_FIELDS = AMRWB_FIRST_SUBFRAME + AMRWB_SUBFRAMES * AMRWB_SUBFRAME_FIELDS,
};

#define AMRWB_FIELD(subframe, field)                                                               \
    (AMRWB_FIRST_SUBFRAME + (subframe)*AMRWB_SUBFRAME_FIELDS + (field))

/* For each payload bit of a mode, from the top of the first octet: it is worth 2^bit in `field`. */
struct amrwb_bit {
    uint8_t field, bit;
};
extern const struct amrwb_bit *const amrwb_bit_order[AMRWB_MODES];

struct amrwb_mode {
    uint8_t lag_bits[AMRWB_SUBFRAMES];
    uint8_t pulses[AMRWB_TRACKS];
};
extern const struct amrwb_mode amrwb_modes[AMRWB_MODES];

/* ISFs are in units of 6400 / 16384 Hz. Each codebook covers the components noted. */
extern const float amrwb_isf_mean[AMRWB_ORDER];
extern const float amrwb_isf_initial[AMRWB_ORDER];
extern const float amrwb_isp_initial[AMRWB_ORDER];
extern const float amrwb_isf_stage1_low[256][9];  /* 0-8 */
extern const float amrwb_isf_stage1_high[256][7]; /* 9-15 */
extern const float amrwb_isf46_a[64][3];          /* 0-2 */
extern const float amrwb_isf46_b[128][3];         /* 3-5 */
extern const float amrwb_isf46_c[128][3];         /* 6-8 */
extern const float amrwb_isf46_d[32][3];          /* 9-11 */
extern const float amrwb_isf46_e[32][4];          /* 12-15 */
extern const float amrwb_isf36_a[128][5];         /* 0-4 */
extern const float amrwb_isf36_b[128][4];         /* 5-8 */
extern const float amrwb_isf36_c[64][7];          /* 9-15 */
extern const float amrwb_sid_isf_mean[AMRWB_ORDER];
extern const float amrwb_sid_isf_a[64][2]; /* 0-1 */
extern const float amrwb_sid_isf_b[64][3]; /* 2-4 */
extern const float amrwb_sid_isf_c[64][3]; /* 5-7 */
extern const float amrwb_sid_isf_d[32][4]; /* 8-11 */
extern const float amrwb_sid_isf_e[32][4]; /* 12-15 */

/* Sorted by pitch gain. `correction` multiplies the predicted gain of the innovation. */
struct amrwb_gain {
    float pitch, correction;
};
extern const struct amrwb_gain amrwb_gain6[64];
extern const struct amrwb_gain amrwb_gain7[128];

/* One side of a symmetric filter, in quarter samples. */
extern const float amrwb_pitch_interpolator[65];

/* The anti-sparseness responses: strong, then medium. */
extern const float amrwb_dispersion[2][AMRWB_SUBFRAME];

/* The frames that reset a decoder. Every sample of the one that resets an encoder is 8. */
extern const uint8_t amrwb_homing_frames[AMRWB_MODES][AMRWB_MAX_OCTETS];
enum { AMRWB_HOMING_SAMPLE = 8 };
