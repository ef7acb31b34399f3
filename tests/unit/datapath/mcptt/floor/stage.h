/* A real scheduler and call on a virtual clock, between the lab's phone and ISSI radio. */
#pragma once

#include "keys/table/table.h"
#include "lib/datapath/call/scheduler.h"
#include "lib/datapath/mcptt/floor/floor.h"
#include "lib/lab/floor_phone.h"
#include "tests/calls/support/utterance.h"
#include "tests/support/testing.h"

#define PHONE "sip:alice@mc.example"
#define RADIO "sip:4711@" LAB_DOMAIN
#define FRAME (20 * MILLISECOND)

enum { STAGE_LOG = 256, STAGE_FLIGHTS = 64, RADIO_UNIT = 4711 };

struct flight {
    nanos time;
    enum side side;
    bool to_gateway;
    struct endpoint port; /* the gateway's */
    size_t size;
    _Alignas(4) uint8_t octets[400];
};

/* What befalls floor packets, both ways. Voice is spared. */
struct weather {
    unsigned loss_percent, repeat_percent;
    nanos jitter;
    uint64_t seed;
};

extern struct stage {
    struct lab_group group; /* change it between stage_plan and stage_open */
    bool scripted;          /* the phone only talks, and the test speaks floor control for it */
    struct weather weather;
    void (*watch)(enum side to, const struct flight *flight); /* sees all that the gateway sends */

    nanos now;
    struct call_context context;
    struct counters counters;
    struct scheduler *scheduler;
    struct call *call;
    struct station *at[SIDE_COUNT];
    struct recording heard[SIDE_COUNT]; /* at that side */
    struct flight last_voice;           /* to the phone */
    struct flight log[STAGE_LOG];       /* its floor packets: number n at n modulo the size */
    unsigned logged, read;
    struct flight flights[STAGE_FLIGHTS];
    unsigned flight_count;
} stage;

/* A scripted stage has its floor in clear. Either plan ends the stage before. */
void stage_plan(enum floor_role role, bool scripted);
void stage_open(void);
int stage_close(void **state);
#define stage_test(test) cmocka_unit_test_teardown(test, stage_close)

void stage_add_spk(const struct mc_key *spk);
void stage_pass(nanos duration);

/* That side presses its button now, to say so many frames. */
void stage_talk(enum side side, size_t frames);

/* Hands the gateway a packet at once, and returns what became of it. */
enum counter stage_deliver(const struct endpoint *port, const struct ip_address *source,
                           const uint8_t *octets, size_t size);

uint64_t stage_count(enum counter counter);
struct call_status stage_status(void);
const struct floor *stage_floor(void);
uint64_t frames_heard_at(enum side side);
