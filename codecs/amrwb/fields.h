/* Reads and changes the fields of one speech frame, without vectors. */
#pragma once

#include "codecs/amrwb/tables.h"
#include "codecs/codec.h"

/* The frame's type must be a speech mode. */
void amrwb_read_fields(const struct coded_frame *frame, uint32_t fields[AMRWB_FIELDS]);
void amrwb_write_fields(struct coded_frame *frame, const uint32_t fields[AMRWB_FIELDS]);

struct amrwb_pitch {
    float lag; /* samples at 12.8 kHz */
    float gain;
};

void amrwb_read_pitch(const struct coded_frame *frame, struct amrwb_pitch pitch[AMRWB_SUBFRAMES]);
