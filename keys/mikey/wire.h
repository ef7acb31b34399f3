/* MIKEY's numbers (RFC 3830, 6043, 6509; TS 33.180 E), and bounded reading and writing. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum {
    MIKEY_VERSION = 1,
    DATA_TYPE_SAKKE = 26,
    PRF_HMAC_SHA_256 = 1,
    TIMESTAMP_NTP_UTC = 0,
    PROTOCOL_SRTP = 0,
    ID_TYPE_URI = 1,
    SAKKE_PARAMETER_SET = 1,
    ID_SCHEME_UID = 2,
    SIGNATURE_ECCSI = 2,
    SIGN_HEADER_SIZE = 2,
};

enum payload_type {
    PAYLOAD_LAST = 0,
    PAYLOAD_SIGN = 4,
    PAYLOAD_TIMESTAMP = 5,
    PAYLOAD_POLICY = 10,
    PAYLOAD_RAND = 11,
    PAYLOAD_IDENTITY = 14,
    PAYLOAD_EXTENSION = 21,
    PAYLOAD_SAKKE = 26,
};

enum map_type { MAP_SRTP_ID = 0, MAP_EMPTY = 1, MAP_GENERIC_ID = 2 };

/* The private-use values are those of early editions of TS 24.481 7.5. We only read them. */
enum identity_role {
    ROLE_INITIATOR = 1,
    ROLE_RESPONDER = 2,
    ROLE_INITIATOR_KMS = 6,
    ROLE_RESPONDER_KMS = 7,
    ROLE_HIDDEN_INITIATOR = 8,
    ROLE_HIDDEN_RESPONDER = 9,
    ROLE_HIDDEN_RESPONDER_PRIVATE = 240,
    ROLE_HIDDEN_INITIATOR_PRIVATE = 241,
};

enum extension_type {
    EXTENSION_TO_SELF = 6,
    EXTENSION_PARAMETERS = 7,
    EXTENSION_TO_SELF_PRIVATE = 241,
    EXTENSION_PARAMETERS_PRIVATE = 242,
};

enum { ID_SCHEME_UID_PRIVATE = 240, ID_SCHEME_SELF_PRIVATE = 241 };

enum policy_type {
    POLICY_CIPHER = 0,
    POLICY_KEY_SIZE = 1,
    POLICY_AUTHENTICATION = 2,
    POLICY_SALT_SIZE = 4,
    POLICY_PRF = 5,
    POLICY_DERIVATION_RATE = 6,
    POLICY_ROC_RATE = 13,
    POLICY_SRTP_AUTHENTICATION = 14,
    POLICY_SRTP_TAG_SIZE = 18,
    POLICY_SRTCP_TAG_SIZE = 19,
    POLICY_AEAD_TAG_SIZE = 20,
};

enum { AUTHENTICATION_RCC_MODE_3 = 4 };

/* The one suite of TS 33.180 7.5: AEAD_AES_128_GCM. */
static const struct {
    uint8_t type, value;
} mcptt_suite[] = {
    {POLICY_CIPHER, 6}, {POLICY_KEY_SIZE, 16},       {POLICY_SALT_SIZE, 12},
    {POLICY_PRF, 0},    {POLICY_DERIVATION_RATE, 0}, {POLICY_AEAD_TAG_SIZE, 16},
};

/* Reading past the end gives zeros and sets `overrun`, so a run of reads needs one check. */
struct wire_reader {
    const uint8_t *at;
    size_t left;
    bool overrun;
};

static inline struct wire_reader wire_take(struct wire_reader *reader, size_t size)
{
    reader->overrun |= size > reader->left;
    const struct wire_reader part = {reader->at, reader->overrun ? 0 : size, reader->overrun};
    reader->at += part.left;
    reader->left -= part.left;
    return part;
}

static inline uint64_t wire_number(struct wire_reader *reader, size_t size)
{
    const struct wire_reader part = wire_take(reader, size);
    uint64_t number = 0;
    for (size_t i = 0; i < part.left; i++)
        number = number << 8 | part.at[i];
    return number;
}

/* A field that follows its own length. */
static inline struct wire_reader wire_field(struct wire_reader *reader, size_t length_size)
{
    return wire_take(reader, wire_number(reader, length_size));
}

/* Writing past the end writes nothing and sets `overrun`. */
struct wire_writer {
    uint8_t *start;
    size_t used, capacity;
    bool overrun;
};

static inline void wire_put(struct wire_writer *writer, const void *octets, size_t size)
{
    writer->overrun |= size > writer->capacity - writer->used;
    if (writer->overrun || size == 0)
        return;
    memcpy(writer->start + writer->used, octets, size);
    writer->used += size;
}

static inline void wire_put_number(struct wire_writer *writer, uint64_t number, size_t size)
{
    const uint64_t big_endian = __builtin_bswap64(number);
    writer->overrun |= size < sizeof(number) && number >> 8 * size;
    wire_put(writer, (const uint8_t *)&big_endian + sizeof(number) - size, size);
}

/* Starts a field that follows its own two-octet length, which wire_end_field fills in. */
static inline size_t wire_begin_field(struct wire_writer *writer)
{
    wire_put_number(writer, 0, 2);
    return writer->used;
}

static inline void wire_end_field(struct wire_writer *writer, size_t begun)
{
    if (writer->overrun)
        return;
    struct wire_writer length = {.start = writer->start + begun - 2, .capacity = 2};
    wire_put_number(&length, writer->used - begun, 2);
    writer->overrun = length.overrun;
}

static inline void wire_put_field(struct wire_writer *writer, const void *octets, size_t size)
{
    wire_put_number(writer, size, 2);
    wire_put(writer, octets, size);
}
