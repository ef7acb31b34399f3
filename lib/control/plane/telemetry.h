/* The plane's figures for dpdk-telemetry.py, beside DPDK's own. */
#pragma once

#include "lib/control/plane/plane.h"

/* Registers /crossband/counters and /crossband/workers. */
void telemetry_start(void);

/* Replaces the figures that they show. DPDK's threads never touch the plane itself. */
void telemetry_publish(const struct counters *counters, const struct plane_status *status);
