/* From the coded energies to the two gains (EN 300 395-2 clause 4.2.2.6). */
#pragma once

#include "codecs/tetra/model.h"

KERNEL struct energies predict_energies(struct energies last)
{
    const vi zero = {0};
    return (struct energies){vi_max(((2 * last.pitch + last.code) >> 2) - 3 * ENERGY_UNIT, zero),
                             vi_max(((2 * last.code + last.pitch) >> 2) - 3 * ENERGY_UNIT, zero)};
}

KERNEL struct energies correct_energies(struct energies predicted, vi field)
{
    const vi row = vi_look_up(tetra_gain_rows, field & (TETRA_GAIN_ROWS - 1));
    return (struct energies){vi_min(predicted.pitch + (row & 0xffff), vi_splat(MAX_PITCH_ENERGY)),
                             vi_min(predicted.code + (row >> 16), vi_splat(MAX_CODE_ENERGY))};
}

KERNEL vf gain_for(vi energy, vf present)
{
    /* The standard's program has this offset, about log2(40), though its text does not. */
    enum { OFFSET = 1362 };
    return vf_rough_exp2(vf_from_int(energy + OFFSET) * (0.5f / ENERGY_UNIT)) / vf_sqrt(present);
}

/* The gains that bring the two vectors to these energies. The fixed-point sums saturate. */
KERNEL struct gains unlimited_gains(const struct model *model, struct energies energies)
{
    const vf adaptive = vf_min(model->adaptive_energy + 1.0f, vf_splat(0x1p31f));
    const vf code = vf_clamp(model->code_energy, 0x1p16f, 0x1p31f) / (CODE_UNIT * CODE_UNIT);
    return (struct gains){gain_for(energies.pitch, model->filter_gain * adaptive),
                          gain_for(energies.code, model->filter_gain * code)};
}

KERNEL struct gains limited_gains(const struct model *model, struct energies energies)
{
    const struct gains gains = unlimited_gains(model, energies);
    return (struct gains){vf_min(gains.pitch, vf_splat(MAX_PITCH_GAIN)),
                          vf_min(gains.code, vf_splat(INT16_MAX))};
}
