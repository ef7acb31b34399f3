/* A phone that costs a small part of what its call costs the gateway. Unlike lib/lab/phone.h, it
 * has the gateway's own SRTP and packing, and knows only the default form of both. */
#pragma once

#include "lib/lab/station.h"

extern const struct station_type load_phone_type;

/* From now on it also hears this GMK, in place of any earlier one that it does not talk under. */
void load_phone_offer_gmk(struct station *station, const struct mc_key *gmk);
/* From now on it talks under the GMK that was offered. */
void load_phone_change_gmk(struct station *station);
/* The GMK-ID of the last packet that it sent or opened. */
uint32_t load_phone_last_gmk(const struct station *station);
