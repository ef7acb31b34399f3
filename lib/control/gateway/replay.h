/* Runs a capture through the real worker code, on the capture's clock. */
#pragma once

#include "lib/control/gateway/gateway.h"

/* Reads pcap or pcapng, and writes classic pcap. It takes the configuration. `*counters` is set
 * once the replay has begun, even if the capture then turns out to be damaged. */
bool replay_capture(struct config *config, const char *in_path, const char *out_path,
                    json_t **counters, struct error *error);
