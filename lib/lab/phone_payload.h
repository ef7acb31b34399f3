/* The phone's AMR-WB payloads (RFC 4867 4.3, 4.4). It goes bit by bit and shares nothing with the
 * gateway's packing, so that each checks the other. */
#pragma once

#include "lib/lab/station.h"

enum { PHONE_PAYLOAD_MAX = 1 + STATION_MAX_BUNDLE * (1 + CODED_FRAME_MAX) };

/* Of at most STATION_MAX_BUNDLE frames, with no mode request. Returns the size. */
size_t phone_payload_pack(const struct coded_frame *frames, unsigned count, bool octet_aligned,
                          uint8_t out[PHONE_PAYLOAD_MAX]);

/* Returns the number of frames, or 0 if the payload is malformed. */
unsigned phone_payload_unpack(const uint8_t *payload, size_t size, bool octet_aligned,
                              struct coded_frame frames[STATION_MAX_BUNDLE]);
