/* Opens and creates MIKEY-SAKKE I_MESSAGEs (TS 33.180 5.2, Annex E). Any number of threads may do
 * so at once. Each message takes milliseconds, so none of them is a worker or the control thread.
 *
 *     struct mikey_message message;
 *     struct mikey_key key;
 *     const struct mikey_expectation from_gms = {.initiator = gms, .responder = us, ...};
 *     if (mikey_parse(octets, size, &message, &error) &&
 *         mikey_open(ring, &message, &from_gms, &key, &error) == MIKEY_OPENED) {
 *         ...
 *         mikey_key_clear(&key);
 *     }
 *
 * Whether the signer may key a group, and whether an ID is already in use, is for the caller. */
#pragma once

#include "keys/mikey/key.h"
#include "keys/mikey/message.h"
#include "keys/mikey/ring.h"

/* The check that refused a message, in the order in which they are made. */
enum mikey_result {
    MIKEY_OPENED,
    MIKEY_WRONG_TYPE,
    MIKEY_STALE,
    MIKEY_UNACCEPTABLE_KMS, /* the case for a KMS Redirect Response */
    MIKEY_WRONG_SIGNER,
    MIKEY_WRONG_RECIPIENT,
    MIKEY_BAD_SIGNATURE,
    MIKEY_NO_KEY_SET,
    MIKEY_BAD_SAKKE,
    MIKEY_BAD_PARAMETERS,
};

struct mikey_expectation {
    const char *initiator;     /* who must have signed it */
    const char *responder;     /* whom it must be for */
    const char *initiator_kms; /* the signer's KMS. If NULL, any in the ring may vouch for it */
    unsigned types;            /* 1 << MIKEY_GMK and so on; 0 for every defined type */
    unsigned quirks;           /* the peer's */
    int64_t now, max_skew;     /* how far its time may be from now; 0 for stored messages */
    bool as_initiator;         /* open our own message, by its SAKKE-to-self (E.5) */
};

/* A key that is revoked or has expired opens too. On failure there is nothing to clear. */
enum mikey_result mikey_open(struct key_ring *ring, const struct mikey_message *message,
                             const struct mikey_expectation *expected, struct mikey_key *key,
                             struct error *error);

struct mikey_envelope {
    const char *initiator, *initiator_kms; /* the ring has, or can get, this user's key set */
    const char *responder, *responder_kms;
    int64_t time;
    bool hide_identities;
    bool seal_to_self;
    bool with_policy; /* spell out the crypto sessions and SRTP policy, even if it is the default */
    unsigned quirks;  /* the peer's */
};

/* Returns the message, to be freed, or NULL. A GMK goes under the responder's GUK-ID. */
uint8_t *mikey_create(struct key_ring *ring, const struct mikey_envelope *envelope,
                      const struct mikey_key *key, size_t *size, struct error *error);
