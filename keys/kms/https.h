/* One blocking HTTPS exchange, bounded in time and size. Any thread but a worker or the control
 * thread may make one. The server's certificate and name are always verified, and redirections are
 * never followed. */
#pragma once

#include <stdatomic.h>

#include "base/clock.h"
#include "keys/kms/response.h"

#define HTTPS_DEFAULT_TIMEOUT (10 * SECOND)

enum { HTTPS_TOKEN_MAX = 16384 };

/* Any of these may be NULL or 0. */
struct https_settings {
    const char *ca_file;          /* PEM; it replaces the system's authorities */
    const char *certificate_file; /* ours, in PEM, if the server asks for one */
    const char *key_file;
    const char *proxy; /* the environment's proxy is not used */
    nanos timeout;     /* for the whole exchange */
};

struct https_request {
    const char *url;
    const char *token;        /* for Authorization: Bearer; may be NULL */
    const char *header;       /* one more line; may be NULL */
    const char *body;         /* NULL for a GET; anything else, even "", is POSTed */
    const char *content_type; /* may be NULL */
    size_t limit;             /* of the reply's body */
    const atomic_bool *stop;  /* ends the exchange within about a second; may be NULL */
};

struct https_reply {
    long status; /* 0 if none came */
    char *body;  /* for secret_release, whatever the result; NULL if empty */
    size_t size;
};

/* KMS_REFUSED stands for a status other than 2xx. */
enum kms_result https_exchange(const struct https_settings *settings,
                               const struct https_request *request, struct https_reply *reply,
                               struct error *error);

/* Percent-encodes one segment of a path. `out` has room for three times the text, and one more. */
void https_escape(const char *text, char *out);
