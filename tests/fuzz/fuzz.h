/* The fuzz targets, which share one program. See docs/testing.md. */
#pragma once

#include <stdint.h>

#include "base/error.h"
#include "base/memory.h"
#include "base/util.h"

struct fuzz_target {
    /* True if the product accepted the input. It aborts on a fault. */
    bool (*run)(const uint8_t *input, size_t size);
    /* Calls fuzz_seed. It runs first, so it may also set up what `run` needs. */
    void (*prepare)(void);
};

#define TARGET(name) extern const struct fuzz_target name##_target;
#include "tests/fuzz/targets.def"
#undef TARGET

/* The target must accept each seed, so that none goes stale unnoticed. */
void fuzz_seed(const void *input, size_t size);
void fuzz_seed_text(const char *text);

/* Writes a private file in the program's temporary folder. The path is good until the next. */
const char *fuzz_file(const char *name, const void *octets, size_t size);

/* Copies on the heap, of exactly that size so that ASan sees a read past the end. Text gets a
 * terminator. */
void *fuzz_copy(const void *octets, size_t size);
char *fuzz_text(const void *octets, size_t size);

/* Takes every error, whether or not it is a fault. */
extern struct error fuzz_error;

_Noreturn void fuzz_fail(const char *file, int line, const char *condition);
#define REQUIRE(condition) ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition))
