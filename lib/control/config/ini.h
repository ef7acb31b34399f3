/* INI syntax, with line numbers. */
#pragma once

#include "base/error.h"

enum { INI_FILE_MAX = 64 << 20, INI_LINE_MAX = 16384 };

/* Each returns false to stop, with an error that already names its place. */
struct ini_listener {
    bool (*heading)(void *context, const char *kind, const char *name, unsigned line,
                    struct error *error);
    bool (*setting)(void *context, const char *name, const char *value, unsigned line,
                    struct error *error);
    void *context;
};

/* Its own messages quote nothing of the file, and it wipes every copy that it makes. */
bool ini_read(const char *path, const struct ini_listener *listener, struct error *error);
