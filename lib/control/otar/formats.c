#include "lib/control/otar/formats.h"

#include "base/bytes.h"
#include "keys/mikey/wire.h"

enum {
    TYPE_SDS_SIGNALLING = 0x01,
    TYPE_DATA_PAYLOAD = 0x03,
    TYPE_PROTECTION = 0xc0, /* the flags "protected" and "authenticated" */
    TIME_SIZE = 5,

    TAG_IN_REPLY_TO = 0x21,
    TAG_APPLICATION = 0x22,
    TAG_PAYLOAD = 0x78,
    TAG_ENTITY = 0x7d,
    TAG_WITHOUT_VALUE = 0x80, /* this bit marks an element of one octet */

    CONTENT_BINARY = 0x02,
    CONTENT_INTERWORKING = 0x07,
};

/* TS 24.282 15.2.13 */
static uint8_t *put_payload(const struct key_message *carried, uint8_t *at)
{
    at[0] = TAG_PAYLOAD;
    bytes_put_be16(at + 1, (uint16_t)(1 + carried->size));
    at[3] = CONTENT_BINARY;
    return mempcpy(at + 4, carried->octets, carried->size);
}

static bool take_last_payload(struct wire_reader *in, struct key_message *carried,
                              struct error *error)
{
    if (wire_number(in, 1) != TAG_PAYLOAD)
        return failure(error, "the Payload element is missing");
    struct wire_reader payload = wire_field(in, 2);
    if (in->overrun || in->left)
        return failure(error, "the Payload element's length is not that of the rest of the part");
    const unsigned content = wire_number(&payload, 1);
    if (content != CONTENT_BINARY && content != CONTENT_INTERWORKING)
        return failure(error, "the payload is not binary");
    carried->octets = payload.at;
    carried->size = payload.left;
    return true;
}

size_t otar_security_data_write(uint8_t type, const struct key_message *carried, uint8_t *out)
{
    uint8_t *at = out;
    *at++ = type;
    if (carried->network)
        *at++ = carried->network;
    const size_t length = strlen(carried->entity);
    if (length) {
        at[0] = TAG_ENTITY;
        bytes_put_be16(at + 1, (uint16_t)length);
        at = mempcpy(at + 3, carried->entity, length);
    }
    return put_payload(carried, at) - out;
}

bool otar_security_data_read(const void *octets, size_t size, uint8_t type,
                             struct key_message *carried, struct error *error)
{
    struct wire_reader in = {octets, size, false};
    *carried = (struct key_message){0};
    if (wire_number(&in, 1) != type)
        return failure(error, "the security data's message type is not %u", type);
    if (in.left && (*in.at == NETWORK_P25 || *in.at == NETWORK_TETRA))
        carried->network = wire_number(&in, 1);
    if (in.left && *in.at == TAG_ENTITY) {
        wire_take(&in, 1);
        const struct wire_reader uri = wire_field(&in, 2);
        if (in.overrun || uri.left >= sizeof(carried->entity) || memchr(uri.at, 0, uri.left))
            return failure(error, "the key management entity's URI is malformed");
        memcpy(carried->entity, uri.at, uri.left);
    }
    return take_last_payload(&in, carried, error);
}

void otar_sds_signalling_write(int64_t unix_time, const uint8_t uuid[UUID_SIZE],
                               uint8_t application, uint8_t out[SDS_SIGNALLING_SIZE])
{
    out[0] = TYPE_SDS_SIGNALLING;
    out[1] = (uint8_t)(unix_time >> 32);
    bytes_put_be32(out + 2, (uint32_t)unix_time);
    uint8_t *at = mempcpy(out + 1 + TIME_SIZE, uuid, UUID_SIZE); /* a conversation of its own */
    at = mempcpy(at, uuid, UUID_SIZE);
    at[0] = TAG_APPLICATION;
    at[1] = application;
}

static bool take_type(struct wire_reader *in, unsigned expected, struct error *error)
{
    const unsigned type = wire_number(in, 1);
    if ((type & ~TYPE_PROTECTION) != expected)
        return failure(error, "a short data part's message type is not %u", expected);
    return type == expected || failure(error, "protected short data is not supported");
}

bool otar_sds_signalling_read(const void *octets, size_t size, uint8_t *application,
                              struct error *error)
{
    struct wire_reader in = {octets, size, false};
    *application = 0;
    if (!take_type(&in, TYPE_SDS_SIGNALLING, error))
        return false;
    wire_take(&in, TIME_SIZE + 2 * UUID_SIZE);
    while (in.left && !in.overrun) {
        const unsigned tag = wire_number(&in, 1);
        if (tag == TAG_APPLICATION)
            *application = (uint8_t)wire_number(&in, 1);
        else if (tag == TAG_IN_REPLY_TO)
            wire_take(&in, UUID_SIZE);
        else if (!(tag & TAG_WITHOUT_VALUE))
            wire_field(&in, 2);
    }
    return !in.overrun || failure(error, "the short data's signalling is cut short");
}

size_t otar_sds_payload_write(const struct key_message *carried, uint8_t *out)
{
    out[0] = TYPE_DATA_PAYLOAD;
    out[1] = 1;
    return put_payload(carried, out + 2) - out;
}

bool otar_sds_payload_read(const void *octets, size_t size, struct key_message *carried,
                           struct error *error)
{
    struct wire_reader in = {octets, size, false};
    *carried = (struct key_message){0};
    return take_type(&in, TYPE_DATA_PAYLOAD, error) &&
           (wire_number(&in, 1) == 1 || failure(error, "a key message is exactly one payload")) &&
           take_last_payload(&in, carried, error);
}
