#include "keys/mikey/message.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/base64.h"
#include "base/file.h"
#include "base/text.h"
#include "base/util.h"
#include "keys/mikey/eccsi.h"
#include "keys/mikey/sakke.h"
#include "keys/mikey/wire.h"

enum { SRTP_ID_ENTRY_SIZE = 9 };

struct parser {
    struct wire_reader in;
    struct mikey_message *message;
    struct error *error;
    bool has_time;
};

static void skip_generic_id(struct wire_reader *in)
{
    wire_take(in, 2); /* CS ID and protocol */
    wire_take(in, wire_number(in, 1) & 0x7f);
    wire_field(in, 2); /* session data */
    wire_field(in, 1); /* SPI */
}

static bool parse_header(struct parser *parser, unsigned *next)
{
    struct wire_reader *in = &parser->in;
    const unsigned version = wire_number(in, 1), data_type = wire_number(in, 1);
    if (version != MIKEY_VERSION || data_type != DATA_TYPE_SAKKE)
        return failure(parser->error, "not a MIKEY-SAKKE I_MESSAGE");
    *next = wire_number(in, 1);
    const unsigned prf = wire_number(in, 1) & 0x7f;
    parser->message->csb_id = wire_number(in, 4);
    const unsigned sessions = wire_number(in, 1), map = wire_number(in, 1);
    if (map == MAP_SRTP_ID)
        wire_take(in, sessions * SRTP_ID_ENTRY_SIZE);
    for (unsigned i = 0; map == MAP_GENERIC_ID && i < sessions; i++)
        skip_generic_id(in);

    if (in->overrun)
        return failure(parser->error, "the I_MESSAGE ends inside its header");
    if (prf != PRF_HMAC_SHA_256)
        return failure(parser->error, "PRF %u is not HMAC-SHA-256", prf);
    return map <= MAP_GENERIC_ID || failure(parser->error, "unknown CS ID map type %u", map);
}

static bool parse_timestamp(struct parser *parser)
{
    if (parser->has_time)
        return failure(parser->error, "a second timestamp");
    if (wire_number(&parser->in, 1) != TIMESTAMP_NTP_UTC)
        return failure(parser->error, "the timestamp is not NTP-UTC");
    parser->message->time = mikey_time_from_ntp(wire_number(&parser->in, 8) >> 32);
    parser->has_time = true;
    return true;
}

static bool parse_rand(struct parser *parser)
{
    const struct wire_reader rand = wire_field(&parser->in, 1);
    if (parser->message->rand)
        return failure(parser->error, "a second RAND");
    if (rand.left < MIKEY_RAND_MIN || rand.left > MC_RAND_MAX)
        return failure(parser->error, "RAND has %zu octets, not %d to %d", rand.left,
                       MIKEY_RAND_MIN, MC_RAND_MAX);
    parser->message->rand = rand.at;
    parser->message->rand_size = rand.left;
    return true;
}

static bool is_named(const struct mikey_party *party)
{
    return party->hidden || party->uri[0];
}

static bool set_party(struct mikey_party *party, bool hidden, struct wire_reader data,
                      struct error *error)
{
    if (is_named(party))
        return failure(error, "a party is named twice");
    if (!hidden)
        return identity_copy_uri(party->uri, data.at, data.left, error);
    if (data.left != UID_SIZE)
        return failure(error, "a hidden identity has %zu octets, not %d", data.left, UID_SIZE);
    memcpy(party->uid, data.at, UID_SIZE);
    party->hidden = true;
    return true;
}

static bool set_kms(struct mikey_party *party, struct wire_reader data, struct error *error)
{
    if (party->kms_uri[0])
        return failure(error, "a party's KMS is named twice");
    return identity_copy_uri(party->kms_uri, data.at, data.left, error);
}

static bool parse_identity(struct parser *parser)
{
    struct mikey_message *message = parser->message;
    const unsigned role = wire_number(&parser->in, 1);
    wire_take(&parser->in, 1); /* vendors disagree on the ID type, and the role says it all */
    const struct wire_reader data = wire_field(&parser->in, 2);
    switch (role) {
    case ROLE_INITIATOR:
    case ROLE_HIDDEN_INITIATOR:
    case ROLE_HIDDEN_INITIATOR_PRIVATE:
        return set_party(&message->initiator, role != ROLE_INITIATOR, data, parser->error);
    case ROLE_RESPONDER:
    case ROLE_HIDDEN_RESPONDER:
    case ROLE_HIDDEN_RESPONDER_PRIVATE:
        return set_party(&message->responder, role != ROLE_RESPONDER, data, parser->error);
    case ROLE_INITIATOR_KMS:
        return set_kms(&message->initiator, data, parser->error);
    case ROLE_RESPONDER_KMS:
        return set_kms(&message->responder, data, parser->error);
    default:
        return true;
    }
}

static bool check_suite(unsigned type, uint64_t value, struct error *error)
{
    for (size_t i = 0; i < ARRAY_SIZE(mcptt_suite); i++)
        if (type == mcptt_suite[i].type && value != mcptt_suite[i].value)
            return failure(error,
                           "the SRTP policy is not AEAD_AES_128_GCM: its parameter %u is %" PRIu64,
                           type, value);
    return true;
}

/* Only the first policy counts: further ones are for video. */
static bool parse_policy(struct parser *parser)
{
    wire_take(&parser->in, 1); /* its number */
    const unsigned protocol = wire_number(&parser->in, 1);
    struct wire_reader entries = wire_field(&parser->in, 2);
    if (protocol != PROTOCOL_SRTP || parser->message->has_policy)
        return true;

    uint64_t authentication = 0, rate = 1;
    for (bool overridden = false; entries.left;) {
        const unsigned type = wire_number(&entries, 1);
        const uint64_t value = wire_number(&entries, wire_number(&entries, 1));
        if (entries.overrun)
            return failure(parser->error, "the SRTP policy ends inside an entry");
        if (!check_suite(type, value, parser->error))
            return false;
        overridden |= type == POLICY_SRTP_AUTHENTICATION; /* RFC 4771 4 */
        if (type == (overridden ? POLICY_SRTP_AUTHENTICATION : POLICY_AUTHENTICATION))
            authentication = value;
        if (type == POLICY_ROC_RATE)
            rate = value;
    }
    parser->message->has_policy = true;
    parser->message->roc_rate = authentication == AUTHENTICATION_RCC_MODE_3 ? (uint16_t)rate : 0;
    return true;
}

static bool parse_sakke(struct wire_reader *in, const uint8_t **sealed, struct error *error)
{
    const unsigned parameter_set = wire_number(in, 1), scheme = wire_number(in, 1);
    const struct wire_reader data = wire_field(in, 2);
    if (*sealed)
        return failure(error, "a second SAKKE payload");
    if (parameter_set != SAKKE_PARAMETER_SET || data.left != SAKKE_SEALED_SIZE)
        return failure(error, "the SAKKE payload is not a 16-octet key under parameter set 1");
    if (scheme != ID_SCHEME_UID && scheme != ID_SCHEME_UID_PRIVATE &&
        scheme != ID_SCHEME_SELF_PRIVATE)
        return failure(error, "SAKKE ID scheme %u is not the 3GPP UID", scheme);
    *sealed = data.at;
    return true;
}

static bool parse_extension(struct parser *parser)
{
    struct mikey_message *message = parser->message;
    const unsigned type = wire_number(&parser->in, 1);
    struct wire_reader data = wire_field(&parser->in, 2);
    if (type == EXTENSION_TO_SELF || type == EXTENSION_TO_SELF_PRIVATE) {
        /* The recipient has no use for it (E.5), so one that we cannot read is no fault. */
        struct error ignored;
        wire_take(&data, 1);
        parse_sakke(&data, &message->sealed_to_self, &ignored);
    } else if (type == EXTENSION_PARAMETERS || type == EXTENSION_PARAMETERS_PRIVATE) {
        if (message->parameters)
            return failure(parser->error, "a second set of key parameters");
        message->parameters = data.at;
        message->parameters_size = data.left;
    }
    return true;
}

static bool parse_payload(struct parser *parser, unsigned type)
{
    switch (type) {
    case PAYLOAD_TIMESTAMP:
        return parse_timestamp(parser);
    case PAYLOAD_RAND:
        return parse_rand(parser);
    case PAYLOAD_IDENTITY:
        return parse_identity(parser);
    case PAYLOAD_POLICY:
        return parse_policy(parser);
    case PAYLOAD_SAKKE:
        return parse_sakke(&parser->in, &parser->message->sealed, parser->error);
    case PAYLOAD_EXTENSION:
        return parse_extension(parser);
    default:
        return failure(parser->error, "payload type %u has no place in it", type);
    }
}

static bool parse_signature(struct parser *parser)
{
    const unsigned header = wire_number(&parser->in, SIGN_HEADER_SIZE), length = header & 0xfff;
    if (parser->in.left != ECCSI_SIGNATURE_SIZE)
        return failure(parser->error, "the I_MESSAGE ends in %zu octets of signature, not %d",
                       parser->in.left, ECCSI_SIGNATURE_SIZE);
    /* Vendors write the signature's real length, where E.1.2 prints 32. */
    if (header >> 12 != SIGNATURE_ECCSI || (length != ECCSI_SIGNATURE_SIZE && length != 32))
        return failure(parser->error, "the signature is not ECCSI");
    parser->message->signature = parser->in.at;
    return true;
}

static bool check_complete(const struct parser *parser)
{
    const struct mikey_message *message = parser->message;
    const char *missing = !parser->has_time                ? "timestamp"
                          : !message->rand                 ? "RAND"
                          : !is_named(&message->initiator) ? "initiator"
                          : !is_named(&message->responder) ? "responder"
                          : !message->initiator.kms_uri[0] ? "KMS for its initiator"
                          : !message->responder.kms_uri[0] ? "KMS for its responder"
                          : !message->sealed               ? "SAKKE payload"
                                                           : NULL;
    return !missing || failure(parser->error, "the I_MESSAGE has no %s", missing);
}

bool mikey_parse(const uint8_t *octets, size_t size, struct mikey_message *message,
                 struct error *error)
{
    *message = (struct mikey_message){.octets = octets, .size = size};
    if (size == 0 || size > MIKEY_MESSAGE_MAX)
        return failure(error, "the I_MESSAGE has %zu octets, not 1 to %d", size, MIKEY_MESSAGE_MAX);
    struct parser parser = {.in = {octets, size, false}, .message = message, .error = error};
    unsigned type;
    if (!parse_header(&parser, &type))
        return false;
    while (type != PAYLOAD_SIGN) {
        if (type == PAYLOAD_LAST)
            return failure(error, "the I_MESSAGE is not signed");
        const size_t offset = size - parser.in.left;
        const unsigned next = wire_number(&parser.in, 1);
        const bool good = parse_payload(&parser, type);
        if (parser.in.overrun)
            return failure(error, "the I_MESSAGE ends inside the payload at octet %zu", offset);
        if (!good)
            return failure_in(error, "octet %zu of the I_MESSAGE", offset);
        type = next;
    }
    return parse_signature(&parser) && check_complete(&parser);
}

static ptrdiff_t decode_text(char *text, uint8_t *out, size_t capacity)
{
    static const char attribute[] = "key-mgmt:mikey";
    char *line = strcasestr(text, attribute);
    if (line) {
        text = line + strlen(attribute);
        text[strcspn(text, "\n")] = '\0';
    }
    text += strspn(text, " \t\n");
    /* Base64 of a message starts with "AR", so it is never mistaken for hex. */
    return text[0] == '0' ? text_from_hex(text, out, capacity) : base64_decode(text, out, capacity);
}

uint8_t *mikey_decode(const void *given, size_t given_size, size_t *size, struct error *error)
{
    uint8_t *octets = malloc(given_size + 1);
    if (!octets) {
        error_set(error, "out of memory");
        return NULL;
    }
    ptrdiff_t decoded = -1;
    if (given_size && *(const uint8_t *)given == MIKEY_VERSION) {
        memcpy(octets, given, given_size);
        decoded = (ptrdiff_t)given_size;
    } else if (given_size) {
        char *text = file_text_from_saved(given, given_size, size, error);
        decoded = text ? decode_text(text, octets, given_size) : -1;
        free(text);
    }
    if (decoded <= 0) {
        error_set(error, "not an I_MESSAGE in hex, base64 or binary");
        free(octets);
        return NULL;
    }
    *size = (size_t)decoded;
    return octets;
}
