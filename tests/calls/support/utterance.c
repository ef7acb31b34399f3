#include "tests/calls/support/utterance.h"

#include <math.h>

#include "codecs/amrwb/amrwb.h"
#include "lib/lab/voice.h"

const struct frame_list *utterance(enum side talker, unsigned number)
{
    static struct clip recordings[SPEECH_CLIPS];
    static struct frame_list coded[SIDE_COUNT][UTTERANCES];
    assert_true(number < UTTERANCES);
    struct frame_list *speech = &coded[talker][number];
    if (speech->count)
        return speech;

    struct clip *recording = &recordings[number % SPEECH_CLIPS];
    if (!recording->count)
        *recording = speech_load(number, AMRWB_RATE);
    const size_t first = AMRWB_RATE * (3 + number / SPEECH_CLIPS) / 10;
    const struct clip part = {recording->samples + first, UTTERANCE_FRAMES * AMRWB_FRAME_TICKS,
                              AMRWB_RATE};
    assert_true(first + part.count <= recording->count);
    const struct voice_coding coding = {talker == SIDE_MCPTT ? FORMAT_AMRWB : FORMAT_IMBE,
                                        .mode = AMRWB_12K65};
    MUST(voice_encode(speech, &part, &coding, &error));
    speech->count = UTTERANCE_FRAMES;
    return speech;
}

struct frame_list utterance_repeated(enum side talker, unsigned number, unsigned times)
{
    const struct frame_list *once = utterance(talker, number);
    struct frame_list speech;
    MUST(frame_list_create(&speech, once->format, times * once->count, &error));
    for (size_t n = 0; n < speech.count; n++)
        speech.frames[n] = once->frames[n % once->count];
    return speech;
}

struct speech_quality heard_quality(const struct frame_list *heard, const struct clip *source)
{
    struct clip clip;
    MUST(voice_decode(&clip, heard, &error));
    const struct speech_quality quality = speech_measure(source, &clip);
    clip_free(&clip);
    return quality;
}

void assert_intelligible(const struct frame_list *heard, const struct frame_list *said,
                         double least_stoi)
{
    struct clip source;
    MUST(voice_decode(&source, said, &error));
    const struct speech_quality quality = heard_quality(heard, &source);
    clip_free(&source);
    if (!(quality.stoi >= least_stoi && fabs(quality.level_db) <= 3))
        fail_msg("%zu frames were heard as %zu with STOI %.3f, at %+.1f dB, %.0f ms late",
                 said->count, heard->count, quality.stoi, quality.level_db, quality.delay_ms);
}

void assert_heard_live(const struct recording *heard, const struct frame_list *said)
{
    struct frame_list all = recording_join(heard);
    assert_in_range(all.count, said->count * 9 / 10, 2 * said->count);
    assert_intelligible(&all, said, 0.7);
    frame_list_free(&all);
}

void assert_same_frames(const struct frame_list *heard, const struct frame_list *expected,
                        size_t count)
{
    assert_in_range(count, 1, MIN(heard->count, expected->count));
    for (size_t n = 0; n < count; n++)
        if (memcmp(&heard->frames[n], &expected->frames[n], sizeof(struct coded_frame)) != 0)
            fail_msg("frame %zu of %zu differs", n, count);
}

void assert_same_speech(const struct heard_spurt *heard, const struct heard_spurt *expected)
{
    assert_same_frames(&heard->speech, &expected->speech, expected->speech.count);
    assert_int_equal(heard->speech.count, expected->speech.count);
}
