/* One run of a traffic generator against a live gateway, on the real clock. */
#pragma once

#include "lib/lab/load/tester.h"

struct trial_config {
    struct traffic_generator_config generator;
    unsigned flood; /* forged SRTP packets a second, each with another SSRC and MKI */
    /* Optional. It is called ten times a second, and must not wait. False ends the trial. */
    bool (*watch)(void *context, struct traffic_generator *generator, nanos elapsed);
    void *context;
};

struct trial_result {
    struct load_figures figures;
    uint64_t forged;
    uint64_t own_losses; /* in the tester's device */
    nanos busy;          /* the generator's time at work */
};

bool trial_run(struct tester *tester, const struct trial_config *config,
               struct trial_result *result, struct error *error);
