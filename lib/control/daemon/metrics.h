/* A page of metrics, in Prometheus's text format. */
#pragma once

struct metrics;

/* The name gets "crossband_" in front. One that ends in "_total" is a counter, and any other a
 * gauge. Its samples follow. */
void metrics_family(struct metrics *metrics, const char *name, const char *help);

/* After the value come labels' names and values in turn, and then NULL. */
void metrics_sample(struct metrics *metrics, double value, ...) __attribute__((sentinel));

/* A family of one sample, with no label. */
void metrics_single(struct metrics *metrics, const char *name, const char *help, double value);
