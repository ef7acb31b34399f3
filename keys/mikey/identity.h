/* What a KMS issues (TS 33.180 D.3), and the identities that it issues it for (F.2.1).
 * Times here and in all of MIKEY are Unix seconds. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"
#include "keys/mikey/quirks.h"

#define NTP_TO_UNIX_SECONDS INT64_C(2208988800)

enum {
    IDENTITY_URI_MAX = 512, /* with the terminator */
    UID_SIZE = 32,
    ECCSI_SCALAR_SIZE = 32,
    ECCSI_POINT_SIZE = 65,
    SAKKE_SCALAR_SIZE = 128,
    SAKKE_POINT_SIZE = 257,
};

struct kms_certificate {
    char kms_uri[IDENTITY_URI_MAX];
    char cert_uri[IDENTITY_URI_MAX]; /* may be empty */
    bool external;                   /* not a KMS that gives us keys */
    bool security_gateway;
    bool revoked;
    int64_t valid_from, valid_to; /* 0 for no bound */
    uint32_t key_period, key_offset;
    uint8_t sakke_public[SAKKE_POINT_SIZE]; /* Z */
    uint8_t eccsi_public[ECCSI_POINT_SIZE]; /* KPAK */
    unsigned quirks;                        /* our setting for this KMS; no document carries it */
};

/* One user's secrets for one key period. Wipe it after use. */
struct kms_key_set {
    char kms_uri[IDENTITY_URI_MAX];
    char user_uri[IDENTITY_URI_MAX];
    uint64_t period_number;
    bool revoked;
    uint8_t rsk[SAKKE_POINT_SIZE];
    uint8_t ssk[ECCSI_SCALAR_SIZE];
    uint8_t pvt[ECCSI_POINT_SIZE];
};

/* Any number of both. */
struct kms_keys {
    struct kms_certificate *certificates;
    size_t certificate_count;
    struct kms_key_set *sets;
    size_t set_count;
};

/* Wipes and frees the arrays, which came from malloc. */
void identity_clear_kms_keys(struct kms_keys *keys);

uint64_t identity_period_number(const struct kms_certificate *certificate, int64_t time);
int64_t identity_period_start(const struct kms_certificate *certificate, uint64_t number);

void identity_uid(const struct kms_certificate *certificate, const char *user_uri,
                  uint64_t period_number, uint8_t uid[UID_SIZE]);

/* The octets that ECCSI or SAKKE takes as a user's identifier. */
struct identifier {
    size_t size;
    uint8_t octets[2 * UID_SIZE + 1];
};

/* The UID itself, unless a quirk says otherwise. */
struct identifier identity_for_signing(const uint8_t uid[UID_SIZE], unsigned quirks);
struct identifier identity_for_sealing(const uint8_t uid[UID_SIZE], unsigned quirks);

/* Terminates and copies a URI. Refuses one that is empty, too long, or not printable UTF-8. */
bool identity_copy_uri(char out[IDENTITY_URI_MAX], const void *uri, size_t size,
                       struct error *error);

/* The same check, of a terminated URI. */
bool identity_check_uri(const char *uri, struct error *error);

/* The time that NTP's 32-bit seconds stand for, from 1968 to 2104 (RFC 4330 3). */
static inline int64_t mikey_time_from_ntp(uint32_t seconds)
{
    return seconds + (seconds >> 31 ? 0 : INT64_C(1) << 32) - NTP_TO_UNIX_SECONDS;
}

static inline uint32_t mikey_time_to_ntp(int64_t time)
{
    return (uint32_t)(time + NTP_TO_UNIX_SECONDS);
}
