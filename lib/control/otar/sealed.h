/* The MIKEY-SAKKE carrier: an I_MESSAGE with a one-off key, whose parameters' text is the key
 * message. Both functions take milliseconds, so they are for a thread of slow work. */
#pragma once

#include "keys/mikey/mikey.h"

struct sealed_route {
    struct key_ring *ring;
    const char *sender, *sender_kms, *receiver;
    const char *receiver_kms; /* only for sealing */
    unsigned purpose, quirks;
};

/* The I_MESSAGE, to be freed; or NULL. */
uint8_t *sealed_make(const struct sealed_route *route, const uint8_t *body, size_t body_size,
                     size_t *size, struct error *error);

/* The key message is then the key's text, until mikey_key_clear. */
enum mikey_result sealed_open(const struct sealed_route *route, const struct mikey_message *message,
                              struct mikey_key *key, struct error *error);
