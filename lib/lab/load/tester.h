/* The generator's DPDK port, which has the lab's phone and radio addresses. */
#pragma once

#include "lib/lab/load/traffic_generator.h"

/* A device as the configuration spells it; on a memif this is the client. Once in a process. */
struct tester *tester_open(const char *device, struct error *error);
/* NULL is allowed. */
void tester_close(struct tester *tester);

/* Asks for the gateway's MAC, and waits a tenth of a second. True once it has answered. */
bool tester_meet_gateway(struct tester *tester);

/* Its frames wait for tester_flush, or for a whole burst. */
struct traffic_generator_ops tester_ops(struct tester *tester);
void tester_flush(struct tester *tester);

/* Takes a burst from each queue: it answers ARP, and gives the rest to the traffic generator, if
 * there is one. Returns how many frames there were. */
unsigned tester_receive(struct tester *tester, struct traffic_generator *generator);

/* Frames that its own device had no room for, in either direction. */
uint64_t tester_losses(struct tester *tester);
