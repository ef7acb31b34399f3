/* SAKKE key encapsulation with parameter set 1 (RFC 6508, RFC 6509). Points are 04 || x || y.
 * Every function here takes milliseconds. */
#pragma once

#include "keys/mikey/identity.h"
#include "keys/table/derive.h"

enum { SAKKE_SEALED_SIZE = SAKKE_POINT_SIZE + MC_KEY_SIZE };

bool sakke_seal(const uint8_t z[SAKKE_POINT_SIZE], const struct identifier *recipient,
                const uint8_t key[MC_KEY_SIZE], uint8_t sealed[SAKKE_SEALED_SIZE]);

/* Leaves zeros in `key` if it fails. */
bool sakke_open(const uint8_t z[SAKKE_POINT_SIZE], const struct identifier *recipient,
                const uint8_t rsk[SAKKE_POINT_SIZE], const uint8_t sealed[SAKKE_SEALED_SIZE],
                uint8_t key[MC_KEY_SIZE]);

bool sakke_check_public(const uint8_t z[SAKKE_POINT_SIZE]);

/* Whether the RSK was issued for this user under this Z. */
bool sakke_check_rsk(const uint8_t z[SAKKE_POINT_SIZE], const struct identifier *user,
                     const uint8_t rsk[SAKKE_POINT_SIZE]);

bool sakke_make_master(uint8_t secret[SAKKE_SCALAR_SIZE], uint8_t z[SAKKE_POINT_SIZE]);

bool sakke_issue(const uint8_t secret[SAKKE_SCALAR_SIZE], const struct identifier *user,
                 uint8_t rsk[SAKKE_POINT_SIZE]);
