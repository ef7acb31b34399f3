/* The sections that describe the server: [node], [port NAME], [log] and [metrics]. */
#pragma once

#include <limits.h>

#include "base/log.h"
#include "codecs/codec.h"
#include "lib/control/config/config.h"
#include "lib/control/config/parse.h"
#include "lib/datapath/worker/plane_config.h"
#include "lib/proto/ctl/protocol.h"

struct core_list {
    unsigned cores[PLANE_MAX_WORKERS];
    unsigned count;
};

struct node_config {
    char identity[CALL_URI_MAX];
    char keys[PATH_MAX];
    char state[PATH_MAX], state_key[PATH_MAX]; /* empty to store nothing */
    char socket[SOCKET_PATH_MAX];              /* empty for the default */
    enum codec_engine engine;
    enum codec_isa isa;
    uint8_t keyset;
    nanos drain_time;
    struct core_list cores;
    struct plane_config plane; /* with the ports, once config_load has returned */
};

struct log_config {
    enum log_level level;
    char spurts[PATH_MAX]; /* empty for no records */
};

struct metrics_config {
    struct endpoint listen; /* its port is 0 for no metrics */
    bool per_group;
};

static inline const struct node_config *config_node(const struct config *config)
{
    return config_values(config, &node_section);
}
