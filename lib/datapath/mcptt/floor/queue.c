#include "lib/datapath/mcptt/floor/queue.h"

#include <string.h>

static unsigned urgency(const struct contender *contender)
{
    const struct talker *talker = &contender->talker;
    return (unsigned)talker->emergency << 9 | (unsigned)floor_talker_preempts(talker) << 8 |
           contender->priority;
}

bool floor_same_contender(const struct contender *one, const struct contender *other)
{
    return one->radio == other->radio && floor_same_track(&one->track, &other->track);
}

unsigned floor_queue_find(const struct floor_queue *queue, const struct contender *contender)
{
    unsigned place = 0;
    while (place < queue->count && !floor_same_contender(&queue->entries[place], contender))
        place++;
    return place;
}

bool floor_queue_add(struct floor_queue *queue, const struct contender *contender)
{
    unsigned place = floor_queue_find(queue, contender);
    if (place == queue->count || urgency(&queue->entries[place]) != urgency(contender)) {
        floor_queue_remove(queue, contender);
        if (queue->count == FLOOR_QUEUE_SIZE)
            return false;
        for (place = queue->count++;
             place && urgency(&queue->entries[place - 1]) < urgency(contender); place--)
            queue->entries[place] = queue->entries[place - 1];
    }
    queue->entries[place] = *contender;
    return true;
}

void floor_queue_remove(struct floor_queue *queue, const struct contender *contender)
{
    const unsigned place = floor_queue_find(queue, contender);
    if (place == queue->count)
        return;
    queue->count--;
    memmove(&queue->entries[place], &queue->entries[place + 1],
            (queue->count - place) * sizeof(*contender));
}
