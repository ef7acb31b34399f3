/* The gateway on one end of a veth pair, and the kernel's own stack on the other. */
#pragma once

#include "tests/calls/support/rig.h"

#define VETH_GATEWAY_END "gateway0"
#define VETH_LAB_END "lab0"

/* Moves this process into a new network namespace that has the pair, or skips without root. The
 * namespace has no name, and goes with the process. The lab's end has 198.18.0.2 and .3, and
 * 2001:db8::2 and ::3. */
void veth_enter(void);

/* Gives each of the rig's stations an ordinary UDP socket, in place of memif. */
void veth_attach(struct rig *rig);
