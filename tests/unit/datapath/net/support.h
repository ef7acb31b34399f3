/* Addresses and ports from their text, for the tests of frames and workers. */
#pragma once

#include "lib/datapath/net/port.h"
#include "tests/support/testing.h"

struct ip_address ip_of(const char *text);
struct endpoint endpoint_of(const char *text);

/* 02:00:00:00:00:`last`. */
struct mac mac_of(uint8_t last);

/* From mac_of(2) to mac_of(1). */
struct frame_path path_of(const char *source, const char *destination);

/* With an IPv4 and an IPv6 address. */
struct port_config port_of(const char *device, const char *v4, const char *v6, struct mac mac);

/* Writes an echo request with 8 octets of data, and returns the frame's size. */
size_t build_ping(uint8_t *out, const struct frame_path *path);
