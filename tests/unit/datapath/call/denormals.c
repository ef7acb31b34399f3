/* Whatever runs a codec flushes denormals itself, on a thread that nothing has prepared. */
#include <pmmintrin.h>

#include "tests/support/speech.h"
#include "tests/unit/datapath/call/puppet.h"

enum { FLUSHING = _MM_FLUSH_ZERO_ON | _MM_DENORMALS_ZERO_ON };

static const struct codec *real;
static struct codec watched;
static unsigned runs;

static void stop_flushing(void)
{
    _mm_setcsr(_mm_getcsr() & ~(unsigned)FLUSHING);
}

static void run_watched(const struct codec_job *jobs, unsigned count)
{
    assert_int_equal(_mm_getcsr() & FLUSHING, FLUSHING);
    runs++;
    real->run(jobs, count);
}

static const struct codec *watch(const struct codec *codec)
{
    real = codec;
    watched = *codec;
    watched.run = run_watched;
    runs = 0;
    stop_flushing();
    return &watched;
}

/* This is the daemon's workers, `replay` and the benchmark. */
static void a_scheduler_does(void **state)
{
    struct codec_pair *pair = &calls[0]->own_states.codecs[FORMAT_AMRWB];
    pair->decoder = watch(pair->decoder);
    talk(phone(0), 1);
    assert_int_equal(runs, 1);
}

/* This is `transcode` and the lab. */
static void coding_a_clip_does(void **state)
{
    const struct codec_pair pair = codec_select(FORMAT_IMBE, ENGINE_VECTOR, codec_best_isa());
    struct clip said, heard;
    struct frame_list list;
    MUST(clip_create(&said, CODEC_RATE / 10, CODEC_RATE, &error));
    MUST(coding_encode(&list, &said, &(struct encoding){watch(pair.encoder), .format = FORMAT_IMBE},
                       &error));
    assert_int_equal(runs, list.count);
    MUST(coding_decode(&heard, watch(pair.decoder), &list, &error));
    assert_int_equal(runs, list.count);
    clip_free(&said);
    clip_free(&heard);
    frame_list_free(&list);
}

static void timing_the_codecs_does(void **state)
{
    stop_flushing();
    assert_true(admission_calibrate(&(struct admission){0}, ENGINE_VECTOR, codec_best_isa()));
    assert_int_equal(_mm_getcsr() & FLUSHING, FLUSHING);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SCHEDULER_TEST(a_scheduler_does),
        cmocka_unit_test(coding_a_clip_does),
        cmocka_unit_test(timing_the_codecs_does),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
