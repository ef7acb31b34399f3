/* Which frames are left out to catch up, by their levels alone. */
#include "tests/support/testing.h"

#include <math.h>

#include "codecs/amrwb/amrwb.h"
#include "lib/datapath/call/pauses.h"

enum { WORD = 16, SETTLED = 3 }; /* frames; and words */

static struct pauses pauses;
static uint64_t seed;

static int start(void **state)
{
    pauses = (struct pauses){0};
    seed = 1;
    return 0;
}

/* Frames within 2 dB of that level in dBov. Returns how many were skipped. */
static unsigned hear(unsigned frames, float level, uint8_t type)
{
    unsigned skipped = 0;
    while (frames--) {
        const float db = level + (float)(seeded_random(&seed) % 41) / 10 - 2;
        skipped += pauses_skip(&pauses, &(struct coded_frame){.type = type},
                               0x1p30F * powf(10, db / 10), AMRWB_PCM_SAMPLES);
    }
    return skipped;
}

static void pauses_shrink_and_words_do_not_at_any_level_and_noise(void **state)
{
    static const float talkers[][2] = {{-10, -90}, {-15, -35}, {-26, -60}, {-45, -65}, {-55, -80}};
    for (size_t i = 0; i < ARRAY_SIZE(talkers); i++) {
        start(state);
        for (unsigned word = 0; word < 20; word++) {
            assert_int_equal(hear(WORD, talkers[i][0], 0), 0);
            assert_in_range(hear(15, talkers[i][1], 0), word < SETTLED ? 0 : 10, 13);
        }
    }
}

static void ample_pauses_keep_60_ms_and_soft_sounds_stay_whole(void **state)
{
    for (unsigned word = 0; word < 20; word++) {
        hear(WORD, -20, 0);
        const unsigned skipped = hear(4, -43, 0) + hear(3, -80, 0);
        assert_true(word < SETTLED || !skipped);
        hear(20, -80, 0);
    }
}

static void steady_sound_is_no_pause(void **state)
{
    for (int level = -60; level < 0; level += 10) {
        start(state);
        assert_int_equal(hear(500, (float)level, 0), 0);
    }
}

static void a_click_does_not_make_soft_speech_a_pause(void **state)
{
    for (unsigned word = 0; word < 20; word++) {
        hear(word % 4 ? 0 : 2, -3, 0);
        assert_int_equal(hear(WORD, -38, 0), 0);
        hear(4, -75, 0);
    }
}

static void comfort_noise_is_a_pause_however_loud(void **state)
{
    hear(WORD, -20, 0);
    assert_in_range(hear(1, -22, AMRWB_SID) + hear(39, -22, AMRWB_NO_DATA), 30, 35);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(pauses_shrink_and_words_do_not_at_any_level_and_noise),
        cmocka_unit_test_setup(ample_pauses_keep_60_ms_and_soft_sounds_stay_whole, start),
        cmocka_unit_test(steady_sound_is_no_pause),
        cmocka_unit_test_setup(a_click_does_not_make_soft_speech_a_pause, start),
        cmocka_unit_test_setup(comfort_noise_is_a_pause_however_loud, start),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
