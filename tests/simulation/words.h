/* Speech that can be recognised after any two vocoders. It is one long text of numbered words, with
 * pauses between them. A word is four vowels, and no two words differ in fewer than two. */
#pragma once

#include "base/clock.h"
#include "lib/proto/audio/clip.h"
#include "lib/proto/audio/frames.h"

enum { WORD_COUNT = 400 };

#define WORD_TIME (360 * MILLISECOND)

enum coding { CODING_AMRWB, CODING_AMRWB_RICH, CODING_IMBE, CODING_TETRA, CODING_COUNT };

/* Encodes the text in each coding, which takes some seconds. The rich one is AMR-WB's largest
 * mode, with DTX. */
void words_prepare(void);

/* When the word begins in the text. `word` may be WORD_COUNT. */
nanos words_start(unsigned word);

/* Those words, with no pause before the first and next to none after the last. It borrows its
 * frames. */
struct frame_list words_speech(enum coding coding, unsigned first, unsigned count);

/* Two minutes of what a phone with DTX sends while nobody speaks. */
const struct frame_list *words_comfort_noise(void);

struct word_listener {
    /* Times count from the start of the clip. */
    void (*word)(void *context, unsigned word, nanos start);
    void (*sound)(void *context, nanos time); /* for every 10 ms that are loud, word or not */
    void *context;
};

void words_recognise(const struct clip *clip, const struct word_listener *listener);
