/* A configuration and a key file in a temporary folder. */
#pragma once

#include "lib/control/config/config.h"
#include "tests/support/testing.h"

#define HEX_16 "a1b2c3d4e5f60718293a4b5c6d7e8f90"
#define OTHER_HEX_16 "0f1e2d3c4b5a69788796a5b4c3d2e1f0"

/* Seven lines. */
#define NODE_AND_PORT                                                                              \
    "[node]\nidentity = sip:gateway@iwf.example\nkeys = keys.ini\nengine = reference\n"            \
    "[port lan]\ndevice = af_xdp:eth1\naddress = 198.18.0.1/24\n"

/* Eight lines, without lmr_key. */
#define GROUP(name, port)                                                                          \
    "[group " name "]\nmcptt_id = sip:" name "@mc.example\nmcptt_local = 198.18.0.1:2" port        \
    "\nmcptt_remote = 198.18.0.2:20000\nlmr = p25-issi\nlmr_group = bee07.ad5.0333\n"              \
    "lmr_local = 198.18.0.1:3" port "\nlmr_remote = 198.18.0.3:30000\n"

/* Five lines, and four. */
#define GMK(name, groups, id, key)                                                                 \
    "[gmk " name "]\ngroups = " groups "\nid = " id "\nkey = " key "\nrand = " HEX_16 "\n"
#define P25(name, id) "[p25 " name "]\nalgorithm = aes-256\nid = " id "\nkey = " HEX_16 HEX_16 "\n"

/* For cmocka_run_group_tests. */
int files_set_up(void **state);
int files_tear_down(void **state);

/* Valid until the next call. */
const char *files_path(const char *name);
/* With mode 0600. */
void files_write(const char *name, const char *text);

struct config *files_try(const char *config, const char *keys, struct error *error);
/* Fails the test if they are refused. */
struct config *files_load(const char *config, const char *keys);
