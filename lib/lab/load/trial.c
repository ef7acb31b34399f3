#include "lib/lab/load/trial.h"

#include <sys/prctl.h>

#include "base/bytes.h"
#include "base/util.h"
#include "lib/datapath/rtp/rtp.h"
#include "lib/lab/load/chance.h"

#define WATCH_PERIOD (100 * MILLISECOND)
#define POLL_PERIOD (50 * MICROSECOND) /* what comes meanwhile seems later than it was */

enum { FORGED_BODY = 33 + 16, FORGED_TRAILER = 8 + 4, FORGED_AT_ONCE = 256 };

struct trial {
    const struct trial_config *config;
    struct trial_result *result;
    struct traffic_generator_ops ops;
    struct chance chance;
    nanos start;
};

/* Every other one names the group's real GMK, which asks the gateway for a key derivation. */
static void forge(struct trial *trial, nanos now)
{
    const struct traffic_generator_config *generator = &trial->config->generator;
    const struct lab_group *group =
        &generator->groups[chance_within(&trial->chance, generator->calls)];
    uint8_t packet[RTP_HEADER_SIZE + FORGED_BODY + FORGED_TRAILER] = {
        RTP_VERSION << 6, group->call.mcptt.payload_type};
    uint8_t *mki = packet + RTP_HEADER_SIZE + FORGED_BODY;
    chance_fill(&trial->chance, packet + 2, RTP_HEADER_SIZE - 2);
    chance_fill(&trial->chance, mki, 8);
    if (trial->result->forged++ % 2) {
        bytes_put_be32(mki, group->gmk.id);
        mki[4] = mki[0]; /* a GUK-ID has its GMK's purpose tag */
    }
    const struct frame_path path = {.destination_mac = trial->ops.gateway_mac,
                                    .source_mac = trial->ops.mac,
                                    .source = group->call.mcptt.remote,
                                    .destination = group->call.mcptt.local};
    uint8_t frame[FRAME_MAX];
    trial->ops.send(trial->ops.context, frame,
                    frame_build_udp(frame, &path, packet, sizeof(packet)), now);
}

/* True if it sent any. */
static bool flood(struct trial *trial, nanos now)
{
    const struct trial_config *config = trial->config;
    const nanos elapsed =
        MIN(now - trial->start, config->generator.ramp + config->generator.duration);
    const uint64_t owed =
        (uint64_t)(elapsed / MICROSECOND * config->flood / (SECOND / MICROSECOND)) -
        trial->result->forged;
    for (unsigned i = 0; i < MIN(owed, FORGED_AT_ONCE); i++)
        forge(trial, now);
    return owed;
}

/* False if the watcher ended it. */
static bool play(struct trial *trial, struct tester *tester, struct traffic_generator *generator)
{
    const struct trial_config *config = trial->config;
    nanos now = clock_read(CLOCK_MONOTONIC), due = now, watch_due = now;
    trial->start = now;
    traffic_generator_start(generator, now);
    while (due != NEVER) {
        if (config->watch && now >= watch_due) {
            watch_due = now + WATCH_PERIOD;
            if (!config->watch(config->context, generator, now - trial->start))
                return false;
        }
        const nanos began = clock_read(CLOCK_MONOTONIC);
        const bool talked = due <= began;
        due = traffic_generator_run(generator, began);
        const bool flooded = flood(trial, began);
        tester_flush(tester);
        const bool received = tester_receive(tester, generator);
        now = clock_read(CLOCK_MONOTONIC);
        if (talked || flooded || received)
            trial->result->busy += now - began;
        if (!received && due > now)
            clock_sleep(MIN(due - now, POLL_PERIOD));
    }
    return true;
}

bool trial_run(struct tester *tester, const struct trial_config *config,
               struct trial_result *result, struct error *error)
{
    struct trial trial = {config, result, tester_ops(tester), .chance = chance_from(0)};
    struct traffic_generator *generator =
        traffic_generator_create(&config->generator, &trial.ops, error);
    if (!generator)
        return false;
    *result = (struct trial_result){0};
    prctl(PR_SET_TIMERSLACK, MICROSECOND);
    while (tester_receive(tester, NULL)) /* heartbeats, from before it began */
        continue;
    const uint64_t losses = tester_losses(tester);
    const bool finished = play(&trial, tester, generator);
    result->own_losses = tester_losses(tester) - losses;
    if (finished)
        result->figures = *traffic_generator_conclude(generator);
    traffic_generator_destroy(generator);
    return finished || failure(error, "interrupted");
}
