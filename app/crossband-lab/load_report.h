/* The verdict on one run of the generator, and its figures. */
#pragma once

#include "app/crossband-lab/load_gateway.h"

struct load_outcome {
    unsigned calls;
    struct trial_result result;
    struct gateway_reading gateway; /* all zeros where the generator did not start it */
    json_t *gms;                    /* from load_gms_describe, or NULL */
};

/* False, with the first reason, unless the run has passed. */
bool load_report_judge(const struct load_outcome *outcome, const struct load_options *options,
                       struct error *error);

json_t *load_report_describe(const struct load_outcome *outcome,
                             const struct load_options *options);
void load_report_print(const struct load_outcome *outcome, const struct load_options *options);
