/* The harness of the call tests: a gateway in a temporary folder, its groups, and the lab's
 * stations around it. Everything fails the test on an error, and the rig frees what it returns. */
#pragma once

#include "lib/datapath/counter/counter.h"
#include "lib/lab/gateway.h"
#include "tests/calls/support/utterance.h"

enum { RIG_MAX_GROUPS = 40, RIG_MAX_LISTENERS = 64, RIG_UNIT = 4711 };

struct rig {
    struct lab_gateway gateway;
    struct lab_gateway_setup setup; /* a test may add its settings */
    struct lab_addresses addresses; /* for the groups that follow */
    struct lab_group groups[RIG_MAX_GROUPS];
    struct scenario scenario; /* scenario.sent is what goes into the gateway */
    struct capture output;    /* of the last replay */
    json_t *counters;         /* of the last replay, or from rig_read_counters */
    json_t *reply;
    struct scenario *listeners[RIG_MAX_LISTENERS];
    unsigned listener_count;
};

/* In such a test, *state is a new rig. */
#define rig_test(test) cmocka_unit_test_setup_teardown(test, rig_set_up, rig_tear_down)
int rig_set_up(void **state);
int rig_tear_down(void **state);

/* One more ISSI group, with the gateway as its home and both links encrypted. Change it before
 * making its stations. */
struct lab_group *rig_group(struct rig *rig);
struct lab_group *rig_group_of(struct rig *rig, enum lmr_kind kind);

/* The group's phone or radio. `config` may be NULL. */
struct actor *rig_actor(struct rig *rig, enum side side, const struct lab_group *group,
                        const struct station_config *config);

uint64_t rig_counter(const struct rig *rig, enum counter counter);
uint64_t rig_drops(const struct rig *rig);

/* Through `crossband replay`, on the virtual clock. The talkers hear no answers, so they wait for
 * none; listeners are played the output afterwards. */

/* Has an actor talk, so long after the start. Cue one actor's spurts in their order. */
void rig_cue(struct rig *rig, struct actor *actor, const struct frame_list *speech, nanos after);

/* A new actor that talks from the start. */
struct actor *rig_talk(struct rig *rig, enum side side, const struct lab_group *group,
                       const struct station_config *config, const struct frame_list *speech);

/* Lets the talkers finish, and returns what they sent, for a test to alter. */
struct capture *rig_input(struct rig *rig);

/* Replays the input. Every packet must end as used, or as a named drop. */
void rig_replay(struct rig *rig);

/* A new station that has listened to the last replay, and could read all that it was sent. */
const struct actor *rig_hear(struct rig *rig, enum side side, const struct lab_group *group);

/* The same, where it must have heard exactly one spurt, with no gap. */
const struct heard_spurt *rig_hear_spurt(struct rig *rig, enum side side,
                                         const struct lab_group *group);

/* Through `crossband run`, on the real clock. Make the actors first. */

/* A group with both its stations. */
struct live_group {
    struct lab_group *group;
    struct actor *at[SIDE_COUNT];
};

struct live_group rig_cast(struct rig *rig, struct lab_group *group);

/* That side begins its utterance now. The second checks that the other side has heard it. */
void live_say(const struct live_group *live, enum side from, unsigned number);
void live_assert_heard(const struct live_group *live, enum side from, unsigned number);

/* Starts the daemon. On memif, the scenario joins it. */
void rig_start(struct rig *rig);

/* Checks the counters as a replay does, and that the daemon stops cleanly. */
void rig_stop(struct rig *rig);

/* Plays until the talkers have finished and the daemon has no spurt left. */
void rig_settle(struct rig *rig);

/* Plays until the listener has heard so many frames in all. */
void rig_await_frames(struct rig *rig, const struct actor *listener, uint64_t frames);

/* What `crossbandctl --json WORD...` prints, valid until the next. The call goes on meanwhile. */
#define rig_ask(rig, ...) rig_ask_words(rig, (const char *const[]){__VA_ARGS__, NULL})
json_t *rig_ask_words(struct rig *rig, const char *const *words);

void rig_read_counters(struct rig *rig);

/* Through crossbandctl. */
void rig_add_gmk(struct rig *rig, const char *name, const struct lab_group *group);
void rig_add_lmr_key(struct rig *rig, const struct lab_group *group);
void rig_add_group(struct rig *rig, const struct lab_group *group);
