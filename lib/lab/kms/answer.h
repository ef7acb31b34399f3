/* What the lab's KMS answers to one request, apart from HTTP and threads. */
#pragma once

#include "lib/lab/kms/server.h"

/* A copy of the server's state, as it was when the request came. */
struct kms_question {
    struct kms_server_settings settings;
    struct kms_shared_key new_transport, new_integrity;
    enum kms_fault fault;
    int64_t now;
    const char *server_url;
    const char *path; /* still percent-encoded */
    const char *body;
    size_t body_size;
};

struct kms_answer {
    unsigned status;
    char *body; /* for secret_release; may be NULL */
    size_t size;
    bool gave_new_keys, took_redirect;
};

struct kms_answer kms_answer(const struct kms_question *question);
