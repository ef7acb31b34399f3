/* What every test program includes: cmocka, the reference data and seeded randomness. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>
#include <jansson.h>

#include "base/error.h"
#include "base/util.h"

/* The path of a file under CROSSBAND_VECTORS, such as "vectors/p25/wire/encryption.json" or
 * "speech/male-en.wav", valid until the next call. Skips the test if the variable is not set. */
const char *reference_path(const char *name);

/* The parsed JSON file at reference_path(name). */
json_t *reference_json(const char *name);

/* The whole file, with a terminator after it, to be freed. */
uint8_t *read_whole_file(const char *path, size_t *size);

/* Decodes a hex string, or an object's member that is one, and returns the number of octets. */
size_t hex_octets(const char *hex, uint8_t *out, size_t capacity);
size_t json_octets(const json_t *object, const char *member, uint8_t *out, size_t capacity);

void skip_unless_root(void);

/* SplitMix64: the same sequence for the same seed on every machine. */
uint32_t seeded_random(uint64_t *seed);

/* Fails the test with the message of a call that takes `&error` and returns false or NULL. */
#define MUST(call)                                                                                 \
    do {                                                                                           \
        struct error error;                                                                        \
        if (!(call))                                                                               \
            fail_msg("%s", error.text);                                                            \
    } while (0)

#define assert_contains(text, part)                                                                \
    do {                                                                                           \
        const char *whole_ = (text), *part_ = (part);                                              \
        if (!whole_ || !strstr(whole_, part_))                                                     \
            fail_msg("\"%s\" is not in \"%s\"", part_, whole_ ? whole_ : "(null)");                \
    } while (0)
