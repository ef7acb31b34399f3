/* The binary parts that carry a key message through an MC system. No error quotes their octets. */
#pragma once

#include "lib/control/otar/queue.h"

#define SECURITY_DATA_TYPE "application/vnd.3gpp.interworking-data"
#define SDS_SIGNALLING_TYPE "application/vnd.3gpp.mcdata-signalling"
#define SDS_PAYLOAD_TYPE "application/vnd.3gpp.mcdata-payload"

enum {
    SHORT_DATA_MAX = 1000,
    SDS_SIGNALLING_SIZE = 40,           /* as we write it */
    FORMAT_OVERHEAD = 16 + CALL_URI_MAX /* the most that a writer adds to a message */
};

/* The values are those on the wire. */
enum external_network { NETWORK_UNSTATED, NETWORK_P25, NETWORK_TETRA };

static inline enum external_network otar_network_of(enum radio_system system)
{
    return system == SYSTEM_P25 ? NETWORK_P25 : NETWORK_TETRA;
}

/* A key message, with what its carrier says of it. */
struct key_message {
    enum external_network network;
    char entity[CALL_URI_MAX]; /* its URI, or empty */
    const uint8_t *octets;     /* not owned */
    size_t size;
};

/* Interworking Security Data (TS 29.379 14.2). Writers return the size. */
size_t otar_security_data_write(uint8_t type, const struct key_message *carried, uint8_t *out);
bool otar_security_data_read(const void *octets, size_t size, uint8_t type,
                             struct key_message *carried, struct error *error);

/* SDS SIGNALLING PAYLOAD (TS 24.282 15.1.2). The application is 0 if the message names none. */
void otar_sds_signalling_write(int64_t unix_time, const uint8_t uuid[UUID_SIZE],
                               uint8_t application, uint8_t out[SDS_SIGNALLING_SIZE]);
bool otar_sds_signalling_read(const void *octets, size_t size, uint8_t *application,
                              struct error *error);

/* DATA PAYLOAD (TS 24.282 15.1.4), with one payload. */
size_t otar_sds_payload_write(const struct key_message *carried, uint8_t *out);
bool otar_sds_payload_read(const void *octets, size_t size, struct key_message *carried,
                           struct error *error);
