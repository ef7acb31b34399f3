/* A radio leg on the leg bench, with a key table of its own. */
#pragma once

#include "tests/support/testing.h"

#include "lib/datapath/lmr/issi/packet.h"
#include "lib/datapath/rtp/rtp.h"
#include "tests/support/leg_bench.h"

#define TEST_KEY "e95e53c2e6ebdeb85693ecf08d47b41d23123b379d00d28b2860f40efc59ea23"

/* An encrypted group's key is "dispatch", which the table does not have yet. */
struct call_config lmr_bench_config(enum lmr_kind kind, bool encrypted);
struct leg_bench *lmr_bench_open(const struct call_config *config);

/* With P25_CLEAR the group is clear; otherwise its key is "dispatch", with ID 7 and TEST_KEY. */
struct leg_bench *issi_bench_open(enum lmr_role role, uint8_t algorithm,
                                  unsigned frames_per_packet);
void lmr_bench_close(struct leg_bench *bench);

void put_p25_key(struct key_table *table, const char *name, uint8_t algorithm, uint16_t id,
                 const char *hex);

/* For a spurt or stream of the P25 vectors. */
json_int_t json_number_of(const json_t *object, const char *member);
void put_vector_key(struct leg_bench *bench, const json_t *spurt);
/* The leg passed on exactly its clear frames, but for the first `missing`, and then released. */
void assert_heard_vector(const struct leg_bench *bench, const json_t *spurt, size_t missing);

/* Packet `index` of those that the leg has sent. */
struct issi_packet issi_sent(const struct leg_bench *bench, unsigned index);

/* As the leg's peer, with the next sequence number. */
enum counter issi_deliver(struct leg_bench *bench, struct issi_packet packet);
enum counter issi_deliver_as(struct leg_bench *bench, struct issi_packet packet, uint16_t sequence);
