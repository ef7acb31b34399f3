/* What the MIKEY and KMS tests share. Each function fails the test on an error. */
#pragma once

#include "keys/mikey/mikey.h"
#include "lib/lab/kms/documents.h"
#include "tests/support/testing.h"

#define TEST_TIME INT64_C(1790000000)

/* For a call that takes `&error`. */
#define assert_done(call)                                                                          \
    do {                                                                                           \
        if (!(call))                                                                               \
            fail_msg("%s", error.text);                                                            \
    } while (0)

#define assert_refused(call, reason)                                                               \
    do {                                                                                           \
        assert_false(call);                                                                        \
        assert_contains(error.text, reason);                                                       \
    } while (0)

const char *json_text(const json_t *object, const char *member);
const json_t *json_named(const json_t *array, const char *name);

/* The certificate in an entry of an I_MESSAGE file's "kms". */
struct kms_certificate vector_certificate(const json_t *kms);

struct kms_authority *authority_named(const char *kms_uri);
void ring_trust(struct key_ring *ring, struct kms_certificate certificate, bool external);

/* The text with the first `old` in it replaced, to be freed. */
char *replaced(const char *text, const char *old, const char *new);

/* A path in this process's own folder, which goes when the process ends. */
const char *scratch_path(const char *name);
const char *scratch_file(const char *name, const void *octets, size_t size);
