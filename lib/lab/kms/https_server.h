/* An HTTPS server on 127.0.0.1, for the lab's KMS and GMS. Each connection has a thread. */
#pragma once

#include <microhttpd.h>

#include "lib/lab/kms/certificate.h"

struct https_question {
    struct MHD_Connection *connection;
    const char *method;
    const char *path; /* still percent-encoded, since a segment may hold a slash */
    const char *body;
    size_t body_size;
};

struct https_answer {
    unsigned status;
    const char *type;
    char *body; /* for secret_release; may be NULL */
    size_t size;
};

/* Its owner sets the first two. It must not move while it runs. */
struct https_server {
    struct https_answer (*answer)(void *context, const struct https_question *question);
    void *context;
    struct MHD_Daemon *daemon;
    uint16_t port;
};

/* Port 0 is any that is free. */
bool https_server_start(struct https_server *server, const struct lab_certificate *tls,
                        uint16_t port, struct error *error);
/* Waits for the answers under way. Harmless if it has not started. */
void https_server_stop(struct https_server *server);

/* NULL if it is absent. */
const char *https_server_header(const struct https_question *question, const char *name);
bool https_server_has_token(const struct https_question *question, const char *token);
