#include "lib/lab/recording.h"

#include "base/memory.h"

enum { LONGEST_GAP = 500 }; /* frames */

static void append(struct frame_list *speech, const struct coded_frame *frame)
{
    speech->frames = memory_extend(speech->frames, speech->count, sizeof(*frame));
    speech->frames[speech->count++] = *frame;
}

void recording_add(struct recording *recording, enum codec_format format,
                   const struct heard_frame *heard, nanos now)
{
    if (heard->opens || !recording->count) {
        recording->spurts =
            memory_extend(recording->spurts, recording->count, sizeof(struct heard_spurt));
        recording->spurts[recording->count++] =
            (struct heard_spurt){.speech.format = format, .first_time = now};
    }
    struct heard_spurt *spurt = &recording->spurts[recording->count - 1];
    if (heard->index < spurt->speech.count || heard->index > spurt->speech.count + LONGEST_GAP) {
        spurt->misplaced++;
        return;
    }
    for (; spurt->speech.count < heard->index; spurt->missing++)
        append(&spurt->speech, &(struct coded_frame){.condition = FRAME_LOST});
    append(&spurt->speech, &heard->frame);
    spurt->last_time = now;
    spurt->emergency |= heard->emergency;
    if (heard->talker)
        spurt->talker = heard->talker;
}

void recording_free(struct recording *recording)
{
    for (size_t i = 0; i < recording->count; i++)
        frame_list_free(&recording->spurts[i].speech);
    free(recording->spurts);
    *recording = (struct recording){0};
}

struct frame_list recording_join(const struct recording *recording)
{
    struct frame_list all = {0};
    for (size_t i = 0; i < recording->count; i++) {
        const struct frame_list *part = &recording->spurts[i].speech;
        all.format = part->format;
        for (size_t n = 0; n < part->count; n++)
            append(&all, &part->frames[n]);
    }
    return all;
}
