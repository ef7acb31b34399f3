/* The whole daemon, for one input. It stores nothing, never ticks, and has no device. Its SIP stack
 * has no transport: sip.c takes what it would send. */
#pragma once

#include "lib/control/daemon/daemon.h"

#define FUZZ_DAEMON                                                                                \
    "[node]\nidentity = sip:gateway@iwf.example\nkeys = keys.ini\nsocket = control.sock\n"         \
    "[port lan]\ndevice = memif:memif.sock\naddress = 198.18.0.1/24, 2001:db8::1/64\n"             \
    "[calls]\nports = 50000-50031\n[log]\nlevel = error\n"                                         \
    "[identities p25]\nunits = 9100-9103\nallow = sip:*@mc.example\n"                              \
    "phone_id = sip:p{unit}@mc.example\n"                                                          \
    "[sip]\nlisten = 198.18.0.1:5060\nrfss = 01.001.bee07\n"                                       \
    "[mcptt server]\naddress = 198.18.0.2:5060\ncontrolling = sip:c@mc.example\nfloor = no\n"

/* Writes its files, once. The text begins with FUZZ_DAEMON. Returns the configuration's path. */
const char *fuzz_daemon_prepare(const char *text);

/* Starts it, calls `client` in place of its loop, and stops it. The client may run the loop. */
void fuzz_daemon_run(void (*client)(struct loop *loop));
