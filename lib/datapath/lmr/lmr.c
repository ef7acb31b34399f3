#include "lib/datapath/lmr/lmr.h"

const struct leg_type *lmr_leg_type(enum lmr_kind kind)
{
    static const struct leg_type *const types[LMR_KIND_COUNT] = {
        [LMR_P25_ISSI] = &issi_leg,
        [LMR_P25_DFSI] = &dfsi_leg,
        [LMR_TETRA] = &tetra_leg,
        [LMR_TETRA_ISI] = &tetra_leg,
    };
    return types[kind];
}
