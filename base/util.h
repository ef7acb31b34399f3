/* Small helpers with no home of their own. */
#pragma once

#include <stddef.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))
#define ROUND_UP(value, step) (((value) + (step)-1) / (step) * (step))

/* MIN and MAX evaluate their arguments twice. */
#include <sys/param.h>

enum { CACHE_LINE = 64 };

enum exit_status { EXIT_DONE = 0, EXIT_FAILED = 1, EXIT_USAGE = 2 };
