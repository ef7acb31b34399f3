#include "keys/mikey/mikey.h"

#include <inttypes.h>
#include <stdlib.h>

#include "keys/mikey/eccsi.h"
#include "keys/mikey/parameters.h"
#include "keys/mikey/sakke.h"

enum { CLEAR_PARAMETERS_SIZE = 17 };

/* A party as we expect it to be. */
struct user {
    const char *uri;
    struct kms_certificate certificate;
    uint8_t uid[UID_SIZE];
};

/* Fills in the user's UID, and tells whether the party is that user. */
static bool identify(struct user *user, const struct mikey_party *party, int64_t time)
{
    identity_uid(&user->certificate, user->uri, identity_period_number(&user->certificate, time),
                 user->uid);
    return party->hidden ? memcmp(party->uid, user->uid, UID_SIZE) == 0
                         : strcmp(party->uri, user->uri) == 0;
}

static bool check_type(const struct mikey_message *message, unsigned types, struct error *error)
{
    const unsigned type = mikey_type_of(message->csb_id);
    return (types ? types : (1U << MIKEY_KEY_TYPES) - 1) >> type & 1 ||
           failure(error, "the I_MESSAGE carries a %s, which is not expected here",
                   mikey_type_name(type));
}

static bool check_time(const struct mikey_message *message,
                       const struct mikey_expectation *expected, struct error *error)
{
    const int64_t skew = labs(message->time - expected->now);
    return !expected->max_skew || skew <= expected->max_skew ||
           failure(error, "the I_MESSAGE's time is %" PRId64 " s from ours; the limit is %" PRId64,
                   skew, expected->max_skew);
}

static bool find_certificates(struct key_ring *ring, const struct mikey_message *message,
                              const char *initiator_kms, struct user *initiator,
                              struct user *responder, struct error *error)
{
    if (initiator_kms && strcmp(initiator_kms, message->initiator.kms_uri) != 0)
        return failure(error, "the I_MESSAGE is signed under KMS %s, but %s belongs to %s",
                       message->initiator.kms_uri, initiator->uri, initiator_kms);
    return key_ring_certificate(ring, message->initiator.kms_uri, message->time,
                                &initiator->certificate, error) &&
           key_ring_certificate(ring, message->responder.kms_uri, message->time,
                                &responder->certificate, error);
}

static bool check_party(struct user *user, const struct mikey_party *party, int64_t time,
                        const char *relation, struct error *error)
{
    return identity_check_uri(user->uri, error) &&
           (identify(user, party, time) ||
            failure(error, "the I_MESSAGE is %s %s, not %s", relation,
                    party->hidden ? "another, hidden identity" : party->uri, user->uri));
}

static bool check_signature(const struct mikey_message *message, const struct user *signer,
                            unsigned peer_quirks, struct error *error)
{
    const unsigned quirks = peer_quirks | signer->certificate.quirks;
    const struct identifier identifier = identity_for_signing(signer->uid, quirks);
    const uint8_t *kpak = signer->certificate.eccsi_public;
    const size_t size = message->size - ECCSI_SIGNATURE_SIZE;
    return eccsi_verify(kpak, &identifier, message->octets, size, message->signature) ||
           (quirks & QUIRK_SHORT_SIGNED_RANGE &&
            eccsi_verify(kpak, &identifier, message->octets, size - SIGN_HEADER_SIZE,
                         message->signature)) ||
           failure(error, "the I_MESSAGE's signature is not that of %s", signer->uri);
}

/* How our own keys were issued depends on our KMS, and not on the peer. */
static enum mikey_result seal_open_record(struct key_ring *ring, const struct user *user,
                                          int64_t time, const uint8_t *sealed,
                                          uint8_t key[MC_KEY_SIZE], struct error *error)
{
    if (!sealed) {
        error_set(error, "the I_MESSAGE has no SAKKE-to-self payload");
        return MIKEY_BAD_SAKKE;
    }
    struct kms_key_set set;
    if (!key_ring_key_set(ring, &user->certificate, user->uri, time, &set, error))
        return MIKEY_NO_KEY_SET;
    const struct identifier identifier = identity_for_sealing(user->uid, user->certificate.quirks);
    const bool opened =
        sakke_open(user->certificate.sakke_public, &identifier, set.rsk, sealed, key);
    explicit_bzero(&set, sizeof(set));
    if (!opened)
        error_set(error, "the SAKKE payload does not open with the key of %s", user->uri);
    return opened ? MIKEY_OPENED : MIKEY_BAD_SAKKE;
}

static bool describe_key(const struct mikey_message *message, const char *responder,
                         unsigned quirks, struct mikey_key *key, struct error *error)
{
    struct mc_key *material = &key->material;
    const unsigned type = mikey_type_of(message->csb_id);
    material->id = message->csb_id;
    if (type == MIKEY_GMK)
        material->id ^= derive_user_salt(material->key, responder);
    material->rand_size = (uint8_t)message->rand_size;
    memcpy(material->rand, message->rand, message->rand_size);
    key->roc_rate = message->has_policy ? message->roc_rate : mikey_default_roc_rate(type);

    if (!message->parameters ||
        (quirks & QUIRK_CLEAR_PARAMETERS && message->parameters_size == CLEAR_PARAMETERS_SIZE))
        return true;
    if (!parameters_open(message->parameters, message->parameters_size, message->csb_id, key,
                         error))
        return false;
    key->revoked &= !(quirks & QUIRK_IGNORE_STATUS);
    return true;
}

enum mikey_result mikey_open(struct key_ring *ring, const struct mikey_message *message,
                             const struct mikey_expectation *expected, struct mikey_key *key,
                             struct error *error)
{
    *key = (struct mikey_key){0};
    struct user initiator = {.uri = expected->initiator}, responder = {.uri = expected->responder};
    if (!check_type(message, expected->types, error))
        return MIKEY_WRONG_TYPE;
    if (!check_time(message, expected, error))
        return MIKEY_STALE;
    if (!find_certificates(ring, message, expected->initiator_kms, &initiator, &responder, error))
        return MIKEY_UNACCEPTABLE_KMS;
    if (!check_party(&initiator, &message->initiator, message->time, "from", error))
        return MIKEY_WRONG_SIGNER;
    if (!check_party(&responder, &message->responder, message->time, "for", error))
        return MIKEY_WRONG_RECIPIENT;
    if (!check_signature(message, &initiator, expected->quirks, error))
        return MIKEY_BAD_SIGNATURE;

    const bool own = expected->as_initiator;
    const enum mikey_result result =
        seal_open_record(ring, own ? &initiator : &responder, message->time,
                         own ? message->sealed_to_self : message->sealed, key->material.key, error);
    if (result != MIKEY_OPENED)
        return result;
    if (describe_key(message, responder.uri, expected->quirks, key, error))
        return MIKEY_OPENED;
    mikey_key_clear(key);
    return MIKEY_BAD_PARAMETERS;
}
