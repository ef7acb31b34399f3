/* Who waits for a floor server's floor: the most urgent first, and then in order of arrival. */
#pragma once

#include "lib/datapath/leg/leg.h"
#include "lib/datapath/mcptt/floor/message.h"

enum { FLOOR_QUEUE_SIZE = 4 };

/* One who has asked for the floor. */
struct contender {
    struct talker talker;
    struct floor_track track;
    uint8_t priority; /* as floor messages state it */
    bool radio;
};

struct floor_queue {
    unsigned count;
    struct contender entries[FLOOR_QUEUE_SIZE];
};

static inline bool floor_talker_preempts(const struct talker *talker)
{
    return talker->emergency || talker->priority;
}

bool floor_same_contender(const struct contender *one, const struct contender *other);

/* From 0; or `count` if it is not there. */
unsigned floor_queue_find(const struct floor_queue *queue, const struct contender *contender);

/* One that asks again keeps its place, unless its urgency has changed. False if there is no room.
 */
bool floor_queue_add(struct floor_queue *queue, const struct contender *contender);
void floor_queue_remove(struct floor_queue *queue, const struct contender *contender);
