/* The model of speech that the decoder runs, and that the encoder runs to keep in step with it.
 *
 * Filters and gains have one call a lane, in floating point. The excitation is read at each call's
 * own delay and pulse positions, so it has one row a call, in the standard's 16-bit integers. */
#pragma once

#include <stdalign.h>

#include "base/util.h"
#include "codecs/dsp/lanes.h"
#include "codecs/dsp/short_vector.h"
#include "codecs/tetra/frame.h"

enum {
    EXCITATION_KEPT = 160,
    ROW = 64, /* a subframe, in whole vectors */
    CODE_UNIT = 4096,
    ENERGY_UNIT = 256,
    MAX_PITCH_ENERGY = 27 * ENERGY_UNIT,
    MAX_CODE_ENERGY = 25 * ENERGY_UNIT,
};

#define MAX_PITCH_GAIN (4915.0f / 4096)
#define FIRST_PULSE_SIZE (2896.0f / 2048)

/* Where a pulse's response starts in `shapes`: alone, and with its echoes at the pitch lag. A ROW
 * of zeros precedes each, for delayed reads to run into. */
enum { PLAIN = ROW, PLAIN_SAMPLES = ROW / 2, PERIODIC = PLAIN + PLAIN_SAMPLES + ROW };

struct call_rows {
    alignas(CACHE_LINE) int16_t excitation[EXCITATION_KEPT + TETRA_SUBFRAMES * ROW + ROW / 2];
    int16_t shapes[PERIODIC + ROW];
    int16_t code[ROW]; /* the pulses without their sign */
};

/* Binary logarithms, in ENERGY_UNIT. */
struct energies {
    vi pitch, code;
};

struct gains {
    vf pitch, code;
};

struct model {
    unsigned count; /* of lanes in use */
    vf a[TETRA_SUBFRAMES][TETRA_ORDER + 1];
    /* Of the current subframe. */
    int start;      /* in `excitation` */
    vf filter_gain; /* the energy of 1 / A(z)'s response */
    vf adaptive_energy, code_energy;
    void *lanes[LANES]; /* each lane's `calls`; spare lanes share the first */
    struct call_rows calls[LANES];
};

#define tetra_set_envelope ISA_NAME(tetra_set_envelope)
#define tetra_set_filters ISA_NAME(tetra_set_filters)
#define tetra_open_model ISA_NAME(tetra_open_model)
#define tetra_close_model ISA_NAME(tetra_close_model)
#define tetra_repeat_pitch ISA_NAME(tetra_repeat_pitch)
#define tetra_add_echoes ISA_NAME(tetra_add_echoes)
#define tetra_place_pulses ISA_NAME(tetra_place_pulses)
#define tetra_mix ISA_NAME(tetra_mix)
#define tetra_load_samples ISA_NAME(tetra_load_samples)

/* filters.c. Sets every subframe's A(z), and moves `lsp`, cosines in Q15, on from the last frame to
 * this one. It stays in `lost` lanes, and where the rows are out of order. */
void tetra_set_envelope(struct model *model, vf lsp[TETRA_ORDER], const vi rows[TETRA_LSP_PARTS],
                        vmask lost);
/* Starts a subframe: sets its filters and the plain shape of its pulses. */
void tetra_set_filters(struct model *model, int subframe);

/* excitation.c. Each call's state starts with its EXCITATION_KEPT samples. */
void tetra_open_model(struct model *model, void *const states[LANES], unsigned count);
void tetra_close_model(const struct model *model, void *const states[LANES]);
/* The steps of a subframe. The first leaves the adaptive vector where the last puts the sum. */
void tetra_repeat_pitch(struct model *model, vi delay);
void tetra_add_echoes(struct model *model, vi lag);
void tetra_place_pulses(struct model *model, vi field);
void tetra_mix(struct model *model, struct gains gains, vi field);
/* Moves `count` samples, a multiple of SHORTS, from `offset` octets into each row, to the lanes. */
void tetra_load_samples(vf *out, int count, void *const rows[LANES], size_t offset);

KERNEL size_t excitation_offset(const struct model *model)
{
    return offsetof(struct call_rows, excitation) + model->start * sizeof(int16_t);
}
