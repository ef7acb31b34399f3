/* An MCPTT leg on the bench, and phones that talk to it through libsrtp2. */
#pragma once

#include "lib/datapath/mcptt/mcptt.h"
#include "lib/datapath/rtp/amrwb_payload.h"
#include "lib/datapath/rtp/srtp.h"
#include "tests/support/leg_bench.h"
#include "tests/support/testing.h"
#include "tests/unit/datapath/rtp/oracle.h"

#define GROUP "sip:fire@mc.example"
#define ALICE "sip:alice@mc.example"
#define BOB "sip:bob@mc.example"
#define FRAME (20 * MILLISECOND)

enum { GMK_ID = 0x0400a41f, NEXT_GMK_ID = 0x0511b520 };

/* Each test starts with an octet-aligned leg, and a table in which GROUP has GMK_ID. */
extern struct key_table *table;
extern struct call_config config;
extern struct leg_bench *bench;

int phone_set_up(void **state);
int phone_tear_down(void **state);
#define LEG_TEST(name) cmocka_unit_test_setup_teardown(name, phone_set_up, phone_tear_down)

/* After a change to `config`. */
void reopen(void);

struct gmk test_gmk(uint32_t id);
void add_gmk(struct gmk gmk, const char *group);
int64_t wall_seconds(void);
bool leg_holds(const void *secret, size_t size);

/* Its bits depend on `number`. */
struct coded_frame test_frame(unsigned type, uint64_t number);

struct packet {
    size_t size;
    uint8_t octets[FLOW_MAX_PAYLOAD];
};

struct test_phone {
    struct rtp_header header; /* of its next packet */
    struct oracle srtp;
    bool clear;
    uint8_t request;
};

/* With the default framing: a long MKI and the ROC. */
struct test_phone phone_of(const char *uri, uint32_t ssrc);
void phone_use_key(struct test_phone *phone, const char *uri, uint32_t gmk_id);

/* Any payload, or one frame of each type listed. The frame at timestamp t is test_frame(type, t).
 */
struct packet phone_wrap(struct test_phone *phone, const uint8_t *payload, size_t size);
struct packet phone_frames(struct test_phone *phone, const uint8_t *types, unsigned count);
struct packet phone_speech(struct test_phone *phone);

enum counter deliver(struct packet packet);
/* Delivers the phone's next speech frame, and lets a frame time pass. */
enum counter talk(struct test_phone *phone);
