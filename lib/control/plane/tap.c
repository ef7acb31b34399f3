/* Capture, as the control thread starts, collects and ends it. */
#include <stdlib.h>

#include "lib/control/plane/private.h"
#include "lib/datapath/worker/ring.h"

enum { TAPPED_SLOTS = 512 };

/* Detaching the call ends the worker's tap, so this takes no slot. */
void plane_forget_tap(struct plane *plane)
{
    struct dispatcher *dispatcher = &plane->dispatchers[plane->tapped_call->worker];
    plane->tapped_call = NULL;
    if (dispatcher->deferred_tap) { /* it may also have been the end of an earlier capture */
        dispatcher->deferred_tap->kind = COMMAND_END_TAP;
        dispatcher->deferred_tap->count = 0;
    }
}

static void end_tap(struct plane *plane)
{
    if (!plane->tapped_call)
        return;
    const unsigned worker = plane->tapped_call->worker;
    plane->tapped_call = NULL;
    dispatch_post_latest(plane, worker, dispatch_create_command(COMMAND_END_TAP, 0),
                         &plane->dispatchers[worker].deferred_tap);
}

/* Each worker keeps its ring, since one that was held up may still write to it. */
static void begin_tap(struct plane *plane, struct placement *placement)
{
    struct dispatcher *dispatcher = &plane->dispatchers[placement->worker];
    if (!dispatcher->tapped)
        dispatcher->tapped = ring_create(TAPPED_SLOTS, sizeof(struct tapped_frame), ONE_PRODUCER);
    plane->tapped = dispatcher->tapped;
    if (!plane->tapped)
        return;
    struct tapped_frame old;
    for (unsigned i = 0; i < TAPPED_SLOTS && ring_take(plane->tapped, &old, sizeof(old)); i++)
        continue;
    struct worker_command *command = dispatch_create_command(COMMAND_TAP, 1);
    command->calls[command->count++] = plane->tapped_call = placement;
    command->tapped = plane->tapped;
    command->capture = ++plane->capture;
    dispatch_post_latest(plane, placement->worker, command, &dispatcher->deferred_tap);
}

void plane_tap(struct plane *plane, struct call *call)
{
    dispatch_collect(plane);
    end_tap(plane);
    struct placement *placement = plane_placement(plane, call);
    if (placement)
        begin_tap(plane, placement);
    dispatch_wait(plane);
}

bool plane_next_tapped(struct plane *plane, struct tapped_frame *frame)
{
    while (plane->tapped && ring_take(plane->tapped, frame, sizeof(*frame)))
        if (frame->capture == plane->capture)
            return true;
    return false;
}
