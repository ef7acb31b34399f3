/* The legs toward radio systems. A new system is one more of these, and a row in lmr.c. */
#pragma once

#include "lib/datapath/leg/leg.h"

extern const struct leg_type issi_leg, dfsi_leg, tetra_leg;

const struct leg_type *lmr_leg_type(enum lmr_kind kind);
