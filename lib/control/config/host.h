/* What this server lacks for a configuration. It only reads /proc and /sys. */
#pragma once

#include "lib/control/config/node.h"

struct host_inspection {
    const char *root;   /* in front of /proc and /sys: "" but in tests */
    enum codec_isa isa; /* the widest that the CPU has */
    void (*report)(void *context, const char *finding, const char *remedy);
    void *context;
};

void host_inspect(const struct host_inspection *host, const struct node_config *node);
