/* What the talkers of the call tests say, and how to judge what was heard. */
#pragma once

#include "lib/lab/recording.h"
#include "tests/support/speech.h"

enum { UTTERANCES = 24, UTTERANCE_FRAMES = 90 };

/* Different stretches of real speech, coded as that side's station does. They are never freed. */
const struct frame_list *utterance(enum side talker, unsigned number);

/* So many times over, for a talker who must outlast something. Free it. */
struct frame_list utterance_repeated(enum side talker, unsigned number, unsigned times);

/* Decodes as a station does. */
struct speech_quality heard_quality(const struct frame_list *heard, const struct clip *source);

/* What was heard is the same speech as what was said, which may be in another format. */
void assert_intelligible(const struct frame_list *heard, const struct frame_list *said,
                         double least_stoi);

/* The same for all that a live listener heard, with room for the stalls of a busy machine. */
void assert_heard_live(const struct recording *heard, const struct frame_list *said);

/* The first `count` frames are the same, bit for bit. */
void assert_same_frames(const struct frame_list *heard, const struct frame_list *expected,
                        size_t count);
void assert_same_speech(const struct heard_spurt *heard, const struct heard_spurt *expected);
