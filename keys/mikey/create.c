#include "keys/mikey/mikey.h"

#include <stdlib.h>

#include "base/secret.h"
#include "base/util.h"
#include "keys/mikey/eccsi.h"
#include "keys/mikey/parameters.h"
#include "keys/mikey/sakke.h"

struct mikey_endpoint {
    const char *uri;
    struct kms_certificate certificate;
    uint8_t uid[UID_SIZE];
};

struct builder {
    struct wire_writer out;
    size_t next_at; /* the octet that names the payload to come */
    const struct mikey_envelope *envelope;
    const struct mikey_key *key;
    struct mikey_endpoint initiator, responder;
    uint32_t csb_id;
};

static bool find_party(struct key_ring *ring, const char *uri, const char *kms_uri, int64_t time,
                       struct mikey_endpoint *party, struct error *error)
{
    if (!identity_check_uri(uri, error) || !identity_check_uri(kms_uri, error) ||
        !key_ring_certificate(ring, kms_uri, time, &party->certificate, error))
        return false;
    party->uri = uri;
    identity_uid(&party->certificate, uri, identity_period_number(&party->certificate, time),
                 party->uid);
    return true;
}

static void begin_payload(struct builder *builder, enum payload_type type)
{
    if (builder->out.overrun)
        return;
    builder->out.start[builder->next_at] = type;
    builder->next_at = builder->out.used;
    if (type != PAYLOAD_SIGN)
        wire_put_number(&builder->out, PAYLOAD_LAST, 1);
}

/* One entry of a GENERIC-ID map (RFC 6043 6.1.1). Its SPI is the MKI. */
static void put_session(struct builder *builder, enum crypto_session session)
{
    struct wire_writer *out = &builder->out;
    wire_put_number(out, session, 1);
    wire_put_number(out, PROTOCOL_SRTP, 1);
    wire_put_number(out, 1, 1); /* one policy, */
    wire_put_number(out, 0, 1); /* which is number 0 */
    wire_put_field(out, NULL, 0);
    wire_put_number(out, session == CS_GROUP_VOICE ? 8 : 4, 1);
    wire_put_number(out, builder->key->material.id, 4);
    if (session == CS_GROUP_VOICE)
        wire_put_number(out, builder->csb_id, 4);
}

static void put_header(struct builder *builder, bool with_sessions)
{
    struct wire_writer *out = &builder->out;
    const unsigned type = mikey_type_of(builder->csb_id);
    const unsigned sessions = !with_sessions || type > MIKEY_SPK ? 0 : type == MIKEY_PCK ? 2 : 1;
    wire_put_number(out, MIKEY_VERSION, 1);
    wire_put_number(out, DATA_TYPE_SAKKE, 1);
    builder->next_at = out->used;
    wire_put_number(out, PAYLOAD_LAST, 1);
    wire_put_number(out, PRF_HMAC_SHA_256, 1);
    wire_put_number(out, builder->csb_id, 4);
    wire_put_number(out, sessions, 1);
    wire_put_number(out, sessions ? MAP_GENERIC_ID : MAP_EMPTY, 1);
    if (sessions == 1)
        put_session(builder, type == MIKEY_GMK ? CS_GROUP_VOICE : CS_SRTCP);
    if (sessions == 2) {
        put_session(builder, CS_PRIVATE_INITIATOR);
        put_session(builder, CS_PRIVATE_RECEIVER);
    }
}

static void put_time_and_rand(struct builder *builder)
{
    const struct mc_key *material = &builder->key->material;
    begin_payload(builder, PAYLOAD_TIMESTAMP);
    wire_put_number(&builder->out, TIMESTAMP_NTP_UTC, 1);
    wire_put_number(&builder->out, (uint64_t)mikey_time_to_ntp(builder->envelope->time) << 32, 8);
    begin_payload(builder, PAYLOAD_RAND);
    wire_put_number(&builder->out, material->rand_size, 1);
    wire_put(&builder->out, material->rand, material->rand_size);
}

static void put_identity(struct builder *builder, enum identity_role role, const void *data,
                         size_t size)
{
    begin_payload(builder, PAYLOAD_IDENTITY);
    wire_put_number(&builder->out, role, 1);
    wire_put_number(&builder->out, ID_TYPE_URI, 1); /* vendors send it for a UID too */
    wire_put_field(&builder->out, data, size);
}

static void put_identities(struct builder *builder)
{
    const struct mikey_envelope *envelope = builder->envelope;
    if (envelope->hide_identities) {
        put_identity(builder, ROLE_HIDDEN_INITIATOR, builder->initiator.uid, UID_SIZE);
        put_identity(builder, ROLE_HIDDEN_RESPONDER, builder->responder.uid, UID_SIZE);
    } else {
        put_identity(builder, ROLE_INITIATOR, envelope->initiator, strlen(envelope->initiator));
        put_identity(builder, ROLE_RESPONDER, envelope->responder, strlen(envelope->responder));
    }
    put_identity(builder, ROLE_INITIATOR_KMS, envelope->initiator_kms,
                 strlen(envelope->initiator_kms));
    put_identity(builder, ROLE_RESPONDER_KMS, envelope->responder_kms,
                 strlen(envelope->responder_kms));
}

static void put_policy_entry(struct wire_writer *out, unsigned type, unsigned value, size_t size)
{
    wire_put_number(out, type, 1);
    wire_put_number(out, size, 1);
    wire_put_number(out, value, size);
}

static void put_policy(struct builder *builder)
{
    struct wire_writer *out = &builder->out;
    begin_payload(builder, PAYLOAD_POLICY);
    wire_put_number(out, 0, 1);
    wire_put_number(out, PROTOCOL_SRTP, 1);
    const size_t entries = wire_begin_field(out);
    for (size_t i = 0; i < ARRAY_SIZE(mcptt_suite); i++)
        put_policy_entry(out, mcptt_suite[i].type, mcptt_suite[i].value, 1);
    if (builder->key->roc_rate) {
        put_policy_entry(out, POLICY_AUTHENTICATION, AUTHENTICATION_RCC_MODE_3, 1);
        put_policy_entry(out, POLICY_ROC_RATE, builder->key->roc_rate, 2);
        put_policy_entry(out, POLICY_SRTP_TAG_SIZE, 4, 1);
        put_policy_entry(out, POLICY_SRTCP_TAG_SIZE, 0, 1);
    }
    wire_end_field(out, entries);
}

/* A SAKKE payload after its first octet. */
static bool put_sealed(struct builder *builder, const struct mikey_endpoint *party,
                       unsigned peer_quirks, struct error *error)
{
    const struct identifier identifier =
        identity_for_sealing(party->uid, peer_quirks | party->certificate.quirks);
    uint8_t sealed[SAKKE_SEALED_SIZE];
    if (!sakke_seal(party->certificate.sakke_public, &identifier, builder->key->material.key,
                    sealed))
        return failure(error, "cannot seal the key to %s", party->uri);
    wire_put_number(&builder->out, SAKKE_PARAMETER_SET, 1);
    wire_put_number(&builder->out, ID_SCHEME_UID, 1);
    wire_put_field(&builder->out, sealed, sizeof(sealed));
    return true;
}

static size_t begin_extension(struct builder *builder, enum extension_type type)
{
    begin_payload(builder, PAYLOAD_EXTENSION);
    wire_put_number(&builder->out, type, 1);
    return wire_begin_field(&builder->out);
}

static bool put_key(struct builder *builder, struct error *error)
{
    const struct mikey_envelope *envelope = builder->envelope;
    const struct mikey_key *key = builder->key;
    begin_payload(builder, PAYLOAD_SAKKE);
    if (!put_sealed(builder, &builder->responder, envelope->quirks, error))
        return false;
    /* Whatever the flag says, a revocation must not go out as a plain, usable key. */
    if (key->has_parameters || key->revoked || key->security_gateway || key->activation ||
        key->expiry || key->text_size || key->group_count) {
        const size_t data = begin_extension(builder, EXTENSION_PARAMETERS);
        if (!parameters_seal(&builder->out, key, builder->csb_id, envelope->time, error))
            return false;
        wire_end_field(&builder->out, data);
    }
    if (envelope->seal_to_self) {
        const size_t data = begin_extension(builder, EXTENSION_TO_SELF);
        wire_put_number(&builder->out, PAYLOAD_LAST, 1);
        if (!put_sealed(builder, &builder->initiator, 0, error))
            return false;
        wire_end_field(&builder->out, data);
    }
    return true;
}

static bool put_signature(struct builder *builder, struct key_ring *ring, struct error *error)
{
    struct wire_writer *out = &builder->out;
    const struct mikey_endpoint *signer = &builder->initiator;
    const struct mikey_envelope *envelope = builder->envelope;
    begin_payload(builder, PAYLOAD_SIGN);
    wire_put_number(out, SIGNATURE_ECCSI << 12 | ECCSI_SIGNATURE_SIZE, SIGN_HEADER_SIZE);
    if (out->overrun || out->capacity - out->used < ECCSI_SIGNATURE_SIZE)
        return failure(error, "the key and its parameters do not fit an I_MESSAGE");

    struct kms_key_set set;
    if (!key_ring_key_set(ring, &signer->certificate, signer->uri, envelope->time, &set, error))
        return false;
    const struct identifier identifier =
        identity_for_signing(signer->uid, signer->certificate.quirks);
    const size_t covered =
        out->used - (envelope->quirks & QUIRK_SHORT_SIGNED_RANGE ? SIGN_HEADER_SIZE : 0);
    const bool done = eccsi_sign(signer->certificate.eccsi_public, &identifier, &set, out->start,
                                 covered, out->start + out->used);
    explicit_bzero(&set, sizeof(set));
    out->used += ECCSI_SIGNATURE_SIZE;
    return done || failure(error, "cannot sign as %s", signer->uri);
}

static bool build(struct builder *builder, struct key_ring *ring, struct error *error)
{
    const struct mikey_envelope *envelope = builder->envelope;
    const struct mc_key *material = &builder->key->material;
    if (material->rand_size < MIKEY_RAND_MIN || material->rand_size > MC_RAND_MAX)
        return failure(error, "a key's RAND must have %d to %d octets", MIKEY_RAND_MIN,
                       MC_RAND_MAX);
    if (mikey_time_from_ntp(mikey_time_to_ntp(envelope->time)) != envelope->time)
        return failure(error, "an I_MESSAGE's time must be from 1968 to 2104");
    if (!find_party(ring, envelope->initiator, envelope->initiator_kms, envelope->time,
                    &builder->initiator, error) ||
        !find_party(ring, envelope->responder, envelope->responder_kms, envelope->time,
                    &builder->responder, error))
        return false;

    const unsigned type = mikey_type_of(material->id);
    builder->csb_id =
        type == MIKEY_GMK ? derive_guk_id(material, envelope->responder) : material->id;
    const bool with_policy =
        envelope->with_policy || builder->key->roc_rate != mikey_default_roc_rate(type);
    put_header(builder, with_policy);
    put_time_and_rand(builder);
    put_identities(builder);
    if (with_policy)
        put_policy(builder);
    return put_key(builder, error) && put_signature(builder, ring, error);
}

uint8_t *mikey_create(struct key_ring *ring, const struct mikey_envelope *envelope,
                      const struct mikey_key *key, size_t *size, struct error *error)
{
    uint8_t *room = malloc(MIKEY_MESSAGE_MAX), *message = NULL;
    struct builder builder = {
        .out = {.start = room, .capacity = MIKEY_MESSAGE_MAX}, .envelope = envelope, .key = key};
    error_set(error, "out of memory");
    if (room && build(&builder, ring, error))
        message = malloc(builder.out.used);
    if (message) {
        *size = builder.out.used;
        memcpy(message, room, *size);
    }
    secret_free(room, builder.out.used);
    return message;
}
