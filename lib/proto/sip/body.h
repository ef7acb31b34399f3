/* SIP bodies, plain or multipart/mixed (RFC 2046 5.1). Every part may hold any octets. */
#pragma once

#include <stddef.h>

#include "base/error.h"

enum { SIP_MAX_PARTS = 8, SIP_TYPE_MAX = 128 };

#define SDP_TYPE "application/sdp"

struct sip_part {
    char type[SIP_TYPE_MAX]; /* without its parameters; empty if the sender gave none */
    const char *octets;      /* not owned, and not terminated */
    size_t size;
    const char *disposition; /* to send, or NULL */
    const char *id;          /* a Content-ID to send, without its brackets; or NULL */
};

/* All zeros is an empty one. */
struct sip_body {
    struct sip_part parts[SIP_MAX_PARTS];
    unsigned count;
};

/* `boundary` is the parameter of a multipart type, with or without its quotes. Either may be NULL.
 * The parts point into `octets`. */
bool sip_body_split(const char *type, const char *boundary, const char *octets, size_t size,
                    struct sip_body *body, struct error *error);

/* The first part of that type, or NULL. */
const struct sip_part *sip_body_find(const struct sip_body *body, const char *type);

struct sip_part *sip_body_add(struct sip_body *body, const char *type, const void *octets,
                              size_t size);

/* One part is sent as it is. Several get `boundary` unless that is NULL or occurs in them, and
 * then a random one that does not. Returns the octets, for free(). */
char *sip_body_join(const struct sip_body *body, const char *boundary, char type[SIP_TYPE_MAX],
                    size_t *size);
