#include "lib/lab/load/frame_buffer.h"

#include "base/memory.h"
#include "base/util.h"

void reel_add(void *reel, const uint8_t *frame, size_t size, nanos time)
{
    struct reel *self = reel;
    if (self->count == self->capacity) {
        self->capacity = 2 * self->capacity + 1;
        self->frames =
            memory_checked(reallocarray(self->frames, self->capacity, sizeof(*self->frames)));
    }
    if (self->used + size > self->room) {
        self->room = 2 * (self->used + size);
        self->octets = memory_checked(realloc(self->octets, self->room));
    }
    size_t place = self->count++;
    for (; place && self->frames[place - 1].time > time; place--)
        self->frames[place] = self->frames[place - 1];
    self->frames[place] = (struct reel_frame){time, self->used, size};
    memcpy(self->octets + self->used, frame, size);
    self->used += ROUND_UP(size, CACHE_LINE);
}

void reel_clear(struct reel *reel)
{
    reel->count = reel->used = 0;
}

void reel_free(struct reel *reel)
{
    free(reel->frames);
    free(reel->octets);
    *reel = (struct reel){0};
}
