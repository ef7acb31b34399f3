/* ECCSI signatures on P-256 with SHA-256 (RFC 6507). Points are 04 || x || y. */
#pragma once

#include "keys/mikey/identity.h"

enum { ECCSI_SIGNATURE_SIZE = 2 * ECCSI_SCALAR_SIZE + ECCSI_POINT_SIZE };

bool eccsi_verify(const uint8_t kpak[ECCSI_POINT_SIZE], const struct identifier *signer,
                  const uint8_t *message, size_t size,
                  const uint8_t signature[ECCSI_SIGNATURE_SIZE]);

bool eccsi_sign(const uint8_t kpak[ECCSI_POINT_SIZE], const struct identifier *signer,
                const struct kms_key_set *keys, const uint8_t *message, size_t size,
                uint8_t signature[ECCSI_SIGNATURE_SIZE]);

bool eccsi_check_public(const uint8_t kpak[ECCSI_POINT_SIZE]);

/* Whether the SSK and PVT were issued for this user under this KPAK. */
bool eccsi_check_keys(const uint8_t kpak[ECCSI_POINT_SIZE], const struct identifier *user,
                      const struct kms_key_set *keys);

bool eccsi_make_master(uint8_t ksak[ECCSI_SCALAR_SIZE], uint8_t kpak[ECCSI_POINT_SIZE]);

/* Fills in the SSK and PVT. */
bool eccsi_issue(const uint8_t ksak[ECCSI_SCALAR_SIZE], const uint8_t kpak[ECCSI_POINT_SIZE],
                 const struct identifier *user, struct kms_key_set *keys);
