/* A live rig whose one group gets its keys from the lab's GMS. The waits fail the test after a
 * minute, and the call goes on meanwhile. */
#pragma once

#include "lib/lab/gms/gms.h"
#include "lib/lab/phone.h"
#include "tests/calls/support/rig.h"

struct managed {
    struct rig *rig;
    struct lab_gms *gms;
    struct live_group live;
    const char *group_id;
    struct station *phone;
    uint16_t metrics_port;
    char *sections;
};

/* In such a test, *state is a new one. Its daemon stores its state in state.db. */
#define managed_test(test) cmocka_unit_test_setup_teardown(test, managed_set_up, managed_tear_down)
int managed_set_up(void **state);
int managed_tear_down(void **state);

/* Starts the GMS, whose key for the group is the phone's. */
void managed_serve(struct managed *managed, enum sip_transport transport);
/* Writes the configuration. The settings may be NULL. */
void managed_configure(struct managed *managed, const char *kms_settings, const char *gms_settings);
/* All of it, and waits for the key. */
void managed_start(struct managed *managed, enum sip_transport transport, const char *gms_settings);
/* Ends the daemon with that signal, and starts it again. */
void managed_restart(struct managed *managed, int signal_number);

/* Has the GMS change the key, and waits until the daemon sends with it. The phone hears it. */
struct mc_key managed_rotate(struct managed *managed);

/* A member of the key's row in `gms list`, or with 0 of the group's first row, as text. It is ""
 * if there is no such row or member. */
const char *managed_fact(struct managed *managed, uint32_t key_id, const char *member);

/* The sample of that name and labels. */
unsigned managed_metric(const struct managed *managed, const char *sample);

unsigned managed_log_lines(const struct managed *managed, const char *part);

/* How many frames of a short spurt from that side get through. */
enum { SHORT_SPURT_FRAMES = 18 };
uint64_t managed_try(struct managed *managed, enum side from);

/* By the rig's last counters: the packets that a stall of the machine made late. Any other drop
 * fails the test. */
uint64_t managed_stall_drops(const struct managed *managed);

void managed_pause(struct managed *managed, nanos deadline, const char *awaited);

#define managed_await(managed, condition)                                                          \
    for (const nanos deadline_ = clock_read(CLOCK_MONOTONIC) + 60 * SECOND; !(condition);)         \
    managed_pause(managed, deadline_, #condition)

#define managed_await_fact(managed, key_id, member, text)                                          \
    managed_await(managed, !strcmp(managed_fact(managed, key_id, member), text))
