/* Compiled once for each instruction set. */
#include "codecs/catalog.h"

#include "codecs/isa_name.h"

extern const struct codec ISA_NAME(amrwb_decoder);
extern const struct codec ISA_NAME(amrwb_encoder);
extern const struct codec ISA_NAME(amrwb_reference_decoder);
extern const struct codec ISA_NAME(amrwb_reference_encoder);
extern const struct codec ISA_NAME(imbe_decoder);
extern const struct codec ISA_NAME(imbe_encoder);
extern const struct codec ISA_NAME(tetra_decoder);
extern const struct codec ISA_NAME(tetra_encoder);

const struct codec_catalog ISA_NAME(codec_catalog) = {
    .vector[FORMAT_AMRWB] = {&ISA_NAME(amrwb_decoder), &ISA_NAME(amrwb_encoder)},
    .vector[FORMAT_IMBE] = {&ISA_NAME(imbe_decoder), &ISA_NAME(imbe_encoder)},
    .vector[FORMAT_TETRA] = {&ISA_NAME(tetra_decoder), &ISA_NAME(tetra_encoder)},
    .reference_amrwb = {&ISA_NAME(amrwb_reference_decoder), &ISA_NAME(amrwb_reference_encoder)},
};
