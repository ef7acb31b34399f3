/* What only a phone can do. */
#pragma once

#include "lib/lab/station.h"

/* From now on it also hears this GMK, in place of the one before its own. */
void phone_offer_gmk(struct station *station, const struct mc_key *gmk);

/* From now on it talks under this GMK. It still hears the one before. */
void phone_change_gmk(struct station *station, const struct mc_key *gmk);

/* From now on it talks under this SSRC. */
void phone_change_ssrc(struct station *station, uint32_t ssrc);

/* The GUK-ID under which the gateway talks for a radio. */
uint32_t phone_guk_id_of_unit(const struct mc_key *gmk, uint32_t unit);
