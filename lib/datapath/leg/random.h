/* Unpredictable numbers for a worker, which may make no system call: AES-256 in counter mode, under
 * a key from the kernel. */
#pragma once

#include <stdint.h>

struct random_stream {
    _Alignas(16) uint8_t schedule[15][16];
    uint64_t counter;
};

/* Not on a worker. */
void random_stream_seed(struct random_stream *stream);

uint64_t random_stream_next(struct random_stream *stream);
