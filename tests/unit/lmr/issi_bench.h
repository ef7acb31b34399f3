/* An ISSI leg on the leg bench, with a key table of its own. */
#pragma once

#include "tests/support/testing.h"

#include "lib/lmr/issi/packet.h"
#include "lib/rtp/rtp.h"
#include "tests/support/leg_bench.h"

#define TEST_KEY "e95e53c2e6ebdeb85693ecf08d47b41d23123b379d00d28b2860f40efc59ea23"

/* With P25_CLEAR the group is clear; otherwise its key is "dispatch", with ID 7 and TEST_KEY. */
struct leg_bench *issi_bench_open(enum lmr_role role, uint8_t algorithm,
                                  unsigned frames_per_packet);
void issi_bench_close(struct leg_bench *bench);

void put_p25_key(struct key_table *table, const char *name, uint8_t algorithm, uint16_t id,
                 const char *hex);

/* Packet `index` of those that the leg has sent. */
struct issi_packet issi_sent(const struct leg_bench *bench, unsigned index);

/* As the leg's peer, with the next sequence number. */
enum counter issi_deliver(struct leg_bench *bench, struct issi_packet packet);
