/* Speech for tests, and the checks that every codec must pass. Each fails the test on an error.
 * Add the dependency speech_support. */
#pragma once

#include "lib/proto/audio/coding.h"
#include "lib/proto/audio/quality.h"
#include "tests/support/testing.h"

enum { SPEECH_CLIPS = 4 };

/* Every instruction set that this CPU can run. */
#define FOR_EACH_ISA(isa)                                                                          \
    for (enum codec_isa isa = ISA_BASELINE; (isa) <= codec_best_isa(); (isa)++)

/* Recording `index`: one of speech/ under CROSSBAND_VECTORS, or else of pocketsphinx-testdata.
 * The path is valid until the next call. */
const char *speech_path(unsigned index);
struct clip speech_load(unsigned index, unsigned rate);

struct frame_list frames_load(const char *path);

/* `mode` matters for AMR-WB alone. */
struct frame_list speech_encode(const struct codec *encoder, enum codec_format format,
                                unsigned mode, const struct clip *clip);
struct clip speech_decode(const struct codec *decoder, const struct frame_list *list);

struct speech_quality speech_measure(const struct clip *source, const struct clip *heard);

/* The root mean square of `count` samples from `first`. */
double speech_rms(const struct clip *clip, size_t first, size_t count);

/* Random bits of the right size; for AMR-WB, of a random speech mode. */
void frame_randomise(struct coded_frame *frame, enum codec_format format, uint64_t *seed);

/* Calls that run in shuffled batches of every size give the same bits as each does alone, after
 * a reset of the same state. The decoder's check also loses and damages frames. */
void assert_encoder_lanes_independent(const struct codec *encoder, enum codec_format format);
void assert_decoder_lanes_independent(const struct codec *decoder, const struct frame_list *speech);

/* Every sample is a number within its range. */
void assert_decoder_bounded(const struct codec *decoder, const struct frame_list *list);

/* Random frames give bounded samples, and the speech after them is as without them:
 * from half a second in, within 1 dB in level and 0.05 in STOI. It needs 2 s of speech. */
void assert_decoder_recovers(const struct codec *decoder, const struct frame_list *speech);
