#include "lib/lab/load/frame_buffer.h"

#include "base/memory.h"
#include "base/util.h"

void frame_buffer_add(void *buffer, const uint8_t *frame, size_t size, nanos time)
{
    struct frame_buffer *self = buffer;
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
    self->frames[place] = (struct frame_buffer_frame){time, self->used, size};
    memcpy(self->octets + self->used, frame, size);
    self->used += ROUND_UP(size, CACHE_LINE);
}

void frame_buffer_clear(struct frame_buffer *buffer)
{
    buffer->count = buffer->used = 0;
}

void frame_buffer_free(struct frame_buffer *buffer)
{
    free(buffer->frames);
    free(buffer->octets);
    *buffer = (struct frame_buffer){0};
}
