#include "lib/lab/load/tally.h"

#include <inttypes.h>

#include "base/util.h"
#include "lib/lab/load/corpus.h"
#include "lib/lab/voice.h"
#include "lib/proto/audio/quality.h"

#define INTELLIGIBLE 0.6 /* STOI. Speech scores about 0.9, and undecrypted frames below 0.4 */

bool load_figures_check(const struct load_figures *figures, struct error *error)
{
    const uint64_t refused = figures->spurts.refused + figures->emergency_spurts.refused;
    const uint64_t late = figures->spurts.late + figures->emergency_spurts.late;
    if (figures->packets_rejected)
        return failure(error, "%" PRIu64 " packets were malformed, or under the wrong key",
                       figures->packets_rejected);
    if (refused || late)
        return failure(error, "of the spurts, %" PRIu64 " did not come and %" PRIu64 " came late",
                       refused, late);
    if (figures->frames_lost)
        return failure(error, "%" PRIu64 " frames were lost", figures->frames_lost);
    return !figures->samples || figures->worst_stoi >= INTELLIGIBLE ||
           failure(error, "a call was not intelligible: its STOI is %.2f", figures->worst_stoi);
}

static uint32_t frames_expected(const struct tally *tally)
{
    return (uint32_t)((nanos)tally->speech.count * tally->said_frame_time /
                      tally->heard_frame_time);
}

void tally_say(struct tally *tally, size_t first, unsigned count, nanos when)
{
    for (unsigned i = 0; i < count; i++)
        tally->said_at[(first + i) % TALLY_HISTORY] = when + i * tally->said_frame_time;
    tally->said = (uint32_t)(first + count);
}

bool tally_hear(struct tally *tally, const struct heard_frame *heard)
{
    tally->openings += heard->opens;
    if (tally->openings != 1 || heard->index < tally->span ||
        heard->index >= frames_expected(tally))
        return false;
    tally->span = heard->index + 1;
    tally->heard++;
    return true;
}

void tally_time(struct tally *tally, nanos now)
{
    const unsigned count = tally->heard - tally->timed;
    if (!count)
        return;
    tally->timed = tally->heard;
    const uint32_t completing =
        (uint32_t)((tally->span * tally->heard_frame_time - 1) / tally->said_frame_time);
    if (completing >= tally->said) /* the gateway has concealed one that is still to be sent */
        return;
    nanos delay = now - tally->said_at[completing % TALLY_HISTORY];
    delay +=
        (tally->said - 1 - completing) / TALLY_HISTORY * TALLY_HISTORY * tally->said_frame_time;
    latency_add(&tally->latency, MAX(delay, 0), count);
}

bool tally_settle(const struct tally *tally, bool emergency, struct load_figures *figures)
{
    struct spurt_counts *counts = emergency ? &figures->emergency_spurts : &figures->spurts;
    counts->tried++;
    if (!tally->heard) {
        counts->refused++;
        return false;
    }
    /* A start that was refused shifts the numbers, and looks like a delay that never shrinks. */
    if (tally->latency.least >= tally->said_frame_time) {
        counts->late++;
        figures->frames_lost += tally->span - tally->heard;
        return false;
    }
    figures->frames_lost += frames_expected(tally) - tally->heard;
    latency_merge(&figures->latency, &tally->latency);
    return true;
}

void tally_sample(const struct frame_list *said, const struct recording *heard,
                  struct load_figures *figures)
{
    const struct frame_list *output = &heard->spurts[0].speech;
    struct frame_list input = *said;
    input.count = (size_t)((nanos)output->count * corpus_frame_time(output->format) /
                           corpus_frame_time(said->format));
    struct clip before = {0}, after = {0};
    struct speech_quality quality;
    struct error too_quiet;
    if (voice_decode(&before, &input, &too_quiet) && voice_decode(&after, output, &too_quiet) &&
        quality_measure(&quality, &before, &after, &too_quiet))
        figures->worst_stoi =
            figures->samples++ ? MIN(figures->worst_stoi, quality.stoi) : quality.stoi;
    clip_free(&before);
    clip_free(&after);
}
