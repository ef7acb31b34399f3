/* The media plane, as the control thread sees it: ports, workers and the calls on them. One thread
 * calls all of these. Those that need a call's worker give it a command and wait, typically for
 * tens of microseconds, so they take many calls at a time.
 *
 * No wait is longer than PLANE_LONGEST_WAIT, and a worker that has let one run out is not waited
 * for again until it has caught up. What it was given takes effect when it next runs. */
#pragma once

#include "lib/datapath/worker/plane_config.h"
#include "lib/datapath/worker/shared.h"

struct plane;

/* Removed calls that a silent worker holds before it takes no more. */
enum { PLANE_MAX_LEAVING = 16384 };

/* Starts DPDK, opens the ports and starts the workers; once in a process. The workers block every
 * signal, but DPDK's own threads inherit the caller's mask. `calls` must outlive the plane. */
struct plane *plane_start(const struct plane_config *config, const struct call_context *calls,
                          struct error *error);

/* Removes any calls that remain, which are still the caller's to destroy, and frees the plane.
 * False if an mbuf was not returned. NULL is allowed. Nothing can be freed under a worker that does
 * not stop, so after five seconds of that it logs the cause and ends the process. */
bool plane_stop(struct plane *plane);

/* Calls. The caller creates them, and ends one that it has removed with plane_destroy_call. */

/* Removes some calls and adds others, all or nothing. It refuses an address that no port has, a
 * peer with no route, and a UDP port that another call would still have; the error names the call.
 * It also refuses to add any while every worker is at one of its two limits. Removals alone are
 * never refused. On return the removed calls receive nothing, and their ports are free. */
bool plane_change_calls(struct plane *plane, struct call *const *removed, size_t removed_count,
                        struct call *const *added, size_t added_count, struct error *error);
/* Changes nothing. What it allows, plane_change_calls will, if no other command comes between. */
bool plane_check_change(struct plane *plane, struct call *const *removed, size_t removed_count,
                        struct call *const *added, size_t added_count, struct error *error);
void plane_remove_calls(struct plane *plane, struct call *const *calls, size_t count);

/* Does call_destroy on a call that is not on the plane, as soon as no worker refers to it. Offline
 * that is always at once. */
void plane_destroy_call(struct plane *plane, struct call *call);

/* Gives a call other peers, even in mid-spurt: see call_redirect. A full ring does not refuse this,
 * plane_branch or plane_tap, since each may end a stream: the latest is kept until there is room.
 */
void plane_redirect_call(struct plane *plane, struct call *call, const struct call_config *config);

/* Gives a call that is an ISSI group's home these peers, in place of those that it had. Those that
 * stay lose nothing. */
bool plane_branch(struct plane *plane, struct call *call, const struct branch_peer *peers,
                  unsigned count, struct error *error);

/* Adds a leg to a call that is on the plane, even in mid-spurt. It refuses what plane_change_calls
 * would for its ports, but never for a full ring. On success the plane owns the link, and destroys
 * it some time after it or its call has been removed. */
struct link;
struct placement *plane_add_link(struct plane *plane, struct call *call, struct link *link,
                                 struct error *error);
void plane_remove_link(struct plane *plane, struct placement *placement);

/* The call that has this address and UDP port, or NULL. */
struct call *plane_call_at(const struct plane *plane, const struct endpoint *local);
/* Whether a packet has found no call at that UDP port, on any address, since this was last asked.
 */
bool plane_take_stray(struct plane *plane, uint16_t udp_port);

/* A phrase, such as "the next hop does not answer ARP or neighbour discovery". */
const char *plane_reach_meaning(enum reach reach);

void plane_read_calls(struct plane *plane, struct call *const *calls, size_t count,
                      struct plane_call_status *statuses);

/* Events. When the descriptor is readable, call plane_next_event until it is false. That is every
 * 10 ms, events or not, since workers make no system call to announce one. It is also how links
 * and workers are watched (changes are logged) and late answers are collected, so keep doing it. */
int plane_descriptor(const struct plane *plane);
bool plane_next_event(struct plane *plane, struct call_event *event);

/* Figures. None of these waits for a worker. */

/* Of all workers, with what the NICs lost. */
void plane_read_counters(struct plane *plane, struct counters *total);

struct worker_status {
    int core; /* -1 if it is not pinned */
    unsigned calls, spurts;
    float load;      /* 0 to 1, over about the last second */
    nanos busy;      /* since it started */
    nanos stall;     /* since it last went round its loop, within 60 ms; for a watchdog */
    bool responding; /* false after 250 ms with no answer; new calls then go to the others */
};

struct port_status {
    const char *name, *device;
    struct mac mac;
    bool link_up;
    uint64_t link_changes;
    unsigned queues;
};

struct plane_status {
    bool standby, draining;
    unsigned calls, spurts;
    unsigned mbufs, mbufs_in_use; /* in use includes those that wait in receive rings */
    unsigned worker_count, port_count;
    struct worker_status workers[PLANE_MAX_WORKERS];
    struct port_status ports[PLANE_MAX_PORTS];
};

void plane_read_status(struct plane *plane, struct plane_status *status);

/* While draining, new spurts are refused. It is over when plane_status.spurts is 0. */
void plane_drain(struct plane *plane, bool drain);

/* A standby sends nothing, not even ARP, and drops what it receives. Leaving standby announces
 * every address at once. */
void plane_set_standby(struct plane *plane, bool standby);

/* Capture, of one call at a time. NULL ends it, and so does removing the call. Collect the frames
 * whenever the descriptor is readable. */
void plane_tap(struct plane *plane, struct call *call);

bool plane_next_tapped(struct plane *plane, struct tapped_frame *frame);

/* Offline: one worker, run by the caller on the caller's clock, with no EAL, device, socket or ARP.
 * Frames take the same path as live ones, but any destination MAC is accepted, and every peer is
 * reachable. All of the above works too, except that there is no descriptor and events go to the
 * callback. A process may have many. `crossband check` tries its groups on one. */

struct offline_ops {
    void (*frame)(void *context, const uint8_t *frame, size_t size, nanos now); /* optional */
    void (*event)(void *context, const struct call_event *event);               /* optional */
    void *context;
    nanos start;       /* the clock's first value */
    nanos wall_offset; /* the clock plus this is Unix time */
};

struct plane *plane_start_offline(const struct plane_config *config,
                                  const struct call_context *calls, const struct offline_ops *ops,
                                  struct error *error);

/* Runs all that is due up to `now`, each thing at its own time. The clock never steps back: an
 * earlier `now` means the present. Returns when there is next work, or NEVER; heartbeats never end,
 * so look at plane_spurts to know when a replay has drained. */
nanos plane_advance(struct plane *plane, nanos now);

/* Advances to `now`, receives any number of frames, and returns as plane_advance does. */
nanos plane_feed(struct plane *plane, const struct ethernet_frame *frames, size_t count, nanos now);

/* In progress on all workers, live or offline. */
unsigned plane_spurts(const struct plane *plane);
