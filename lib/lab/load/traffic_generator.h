/* The far ends of many calls: in each, a phone and a radio, of which one talks and one listens.
 * It has no device or clock. Talkers wait for no answer, so their traffic can also be recorded. */
#pragma once

#include "lib/datapath/net/frame.h"
#include "lib/lab/load/corpus.h"
#include "lib/lab/load/tally.h"

enum direction { DIRECTION_DOWN, DIRECTION_UP, DIRECTION_BOTH /* half each */, DIRECTION_COUNT };

extern const char *const direction_names[DIRECTION_COUNT];

/* It spares the first packets of a spurt, from which the rest are numbered. */
struct impairment {
    double loss, reordering; /* shares of the packets */
    nanos jitter;            /* each is delayed by up to this */
};

struct traffic_generator_config {
    const struct lab_group *groups; /* from traffic_generator_groups */
    unsigned calls;
    const struct corpus *corpus;
    enum direction direction;
    nanos ramp;       /* the calls begin at random times within this */
    nanos duration;   /* of each call */
    bool continuous;  /* one spurt each. Otherwise spurts of about 4 s, and pauses of about 2 */
    double emergency; /* the share of radios that talk in emergency; a phone cannot */
    struct impairment impairment;
};

struct traffic_generator_ops {
    void (*send)(void *context, const uint8_t *frame, size_t size, nanos now);
    void *context;
    struct mac mac, gateway_mac;
};

/* Groups of one kind, or with LMR_KIND_COUNT of each in turn; to be freed. Their keys follow from
 * the seed, so that a gateway on another machine can keep its configuration between runs. */
struct lab_group *traffic_generator_groups(unsigned count, enum lmr_kind kind, uint32_t seed);

struct traffic_generator *traffic_generator_create(const struct traffic_generator_config *config,
                                                   const struct traffic_generator_ops *ops,
                                                   struct error *error);
/* NULL is allowed. */
void traffic_generator_destroy(struct traffic_generator *generator);

/* Once, before the next three. */
void traffic_generator_start(struct traffic_generator *generator, nanos now);

/* Sends what is due. Returns when there is next work, or NEVER once every call is over. */
nanos traffic_generator_run(struct traffic_generator *generator, nanos now);

/* The same up to `until` on a virtual clock, where each packet leaves at its own time. Those that
 * are less than a millisecond apart may be sent out of order. */
nanos traffic_generator_advance(struct traffic_generator *generator, nanos until);

/* A UDP datagram from the gateway. Those of other calls are ignored. */
void traffic_generator_receive(struct traffic_generator *generator, const struct frame *frame,
                               nanos now);

/* A call's phone first hears the new GMK beside the old, and later talks under it. */
void traffic_generator_offer_gmk(struct traffic_generator *generator, unsigned call,
                                 const struct mc_key *gmk);
void traffic_generator_change_gmk(struct traffic_generator *generator, unsigned call);

/* So far: spurts, loss and latency are counted once a spurt is over. */
const struct load_figures *traffic_generator_figures(const struct traffic_generator *generator);

/* Once, at the end. It decodes the samples. */
const struct load_figures *traffic_generator_conclude(struct traffic_generator *generator);
