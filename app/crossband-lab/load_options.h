/* What the user asks of the packet generator. */
#pragma once

#include "lib/lab/load/trial.h"

enum { ANY_CORE = 4096 };

struct load_options {
    struct trial_config trial; /* without its groups, corpus and watcher */
    unsigned kind;             /* an enum lmr_kind, or LMR_KIND_COUNT for all */
    unsigned seed;
    nanos deadline; /* for 99% of the frames; 0 for none */
    nanos rekey;    /* when the GMKs change; 0 for never */
    const char *speech, *device, *gateway_device, *folder;
    enum codec_engine engine;
    unsigned core, worker_core;
    unsigned max_spurts;
    const char *sections; /* of the daemon's configuration; NULL unless it has a GMS */
    bool gms, spin, search, capture, json;
};

/* Returns as options_read does. */
int load_options_read(struct load_options *options, int argc, char **argv);

bool load_options_are_impaired(const struct load_options *options);
