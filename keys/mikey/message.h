/* The layout of a MIKEY-SAKKE I_MESSAGE (TS 33.180 E.1.2). Parsing proves nothing: until
 * mikey_open has checked the signature, all of this is only what the sender claims. */
#pragma once

#include "keys/mikey/identity.h"

enum { MIKEY_MESSAGE_MAX = 65536, MIKEY_RAND_MIN = 16 };

struct mikey_party {
    bool hidden;                /* the message has the UID instead of the URI (E.7) */
    char uri[IDENTITY_URI_MAX]; /* empty if hidden */
    uint8_t uid[UID_SIZE];      /* only if hidden */
    char kms_uri[IDENTITY_URI_MAX];
};

/* Its pointers point into the octets that were parsed. */
struct mikey_message {
    const uint8_t *octets;
    size_t size;
    uint32_t csb_id;
    int64_t time;
    struct mikey_party initiator, responder;
    bool has_policy;
    unsigned roc_rate; /* by that policy: SRTP carries its ROC every so many packets; 0 for never */
    const uint8_t *rand;
    size_t rand_size;
    const uint8_t *sealed;         /* SAKKE_SEALED_SIZE octets */
    const uint8_t *sealed_to_self; /* the same, or NULL */
    const uint8_t *parameters;     /* still encrypted, or NULL */
    size_t parameters_size;
    const uint8_t *signature;
};

bool mikey_parse(const uint8_t *octets, size_t size, struct mikey_message *message,
                 struct error *error);

/* A message as a file or a peer gives it: binary, hex, base64, or SDP's a=key-mgmt line. Returns
 * its octets, to be freed, or NULL. */
uint8_t *mikey_decode(const void *given, size_t given_size, size_t *size, struct error *error);
