/* A wrong key is muted, and a weak signal is not. */
#include <stdio.h>

#include "lib/datapath/lmr/p25/noise.h"
#include "tests/support/link_key.h"
#include "tests/support/speech.h"
#include "tests/unit/datapath/lmr/air.h"

enum { A_SECOND = 50 };

static struct frame_list our_speech(unsigned index)
{
    struct clip clip = speech_load(index, CODEC_RATE);
    const struct frame_list speech = speech_encode(
        codec_select(FORMAT_IMBE, ENGINE_VECTOR, codec_best_isa()).encoder, FORMAT_IMBE, 0, &clip);
    clip_free(&clip);
    return speech;
}

static void randomise(uint8_t *bits, uint64_t *seed)
{
    for (unsigned i = 0; i < IMBE_FRAME_SIZE; i++)
        bits[i] = seeded_random(seed);
}

static void noise_is_found_within_a_second(void **state)
{
    enum { SEEDS = 200000 };
    unsigned late = 0, total = 0, longest = 0;
    for (uint64_t round = 0; round < SEEDS; round++) {
        uint64_t seed = round << 32;
        struct p25_noise noise = {0};
        uint8_t bits[IMBE_FRAME_SIZE];
        unsigned played = 0;
        for (randomise(bits, &seed); !p25_noise_check(&noise, bits); randomise(bits, &seed))
            assert_true(++played < 2 * A_SECOND);
        late += played > A_SECOND;
        total += played;
        longest = MAX(longest, played);
    }
    print_message("of %u: %u late, mean %u ms, longest %u ms\n", SEEDS, late, total * 20 / SEEDS,
                  longest * 20);
    assert_true(late <= SEEDS / 10000);
    assert_true(total < SEEDS * 20);
}

/* The air interface's codes (TIA-102.BABA-A 7): four Golay words, three Hamming words and seven
 * bare bits. A word with more errors than its code corrects is wrong, and the first scrambles the
 * rest. */
static void cross_channel(uint8_t *bits, unsigned errors_in_1000, uint64_t *seed)
{
    static const struct {
        uint8_t sent, data, corrects;
    } words[] = {{23, 12, 3}, {23, 12, 3}, {23, 12, 3}, {23, 12, 3},
                 {15, 11, 1}, {15, 11, 1}, {15, 11, 1}, {7, 7, 0}};
    bool scrambled = false;
    for (unsigned word = 0, first = 0; word < ARRAY_SIZE(words); first += words[word++].data) {
        unsigned errors = 0;
        for (unsigned i = 0; i < words[word].sent; i++)
            errors += seeded_random(seed) % 1000 < errors_in_1000;
        const bool wrong = scrambled || errors > words[word].corrects;
        scrambled |= wrong && !word;
        for (unsigned bit = first; wrong && bit < first + words[word].data; bit++)
            bits[bit / 8] ^= (seeded_random(seed) & 1) << (7 - bit % 8);
    }
}

/* The check never sees error flags, so this covers signals with and without them. */
static void assert_weak_signals_heard(const struct frame_list *speech)
{
    static const struct {
        unsigned errors_in_1000, muted_in_100000;
        bool bare; /* the errors are in the frame's own bits, with no code to correct them */
    } channels[] = {{0, 0, false},     {20, 0, false}, {50, 0, false}, {80, 0, false},
                    {100, 100, false}, {20, 0, true},  {50, 0, true},  {100, 2000, true}};
    for (unsigned i = 0; i < ARRAY_SIZE(channels); i++) {
        unsigned frames = 0, muted = 0;
        for (uint64_t round = 0; frames < 50000; round++) {
            uint64_t seed = round << 32;
            struct p25_noise noise = {0};
            for (size_t n = 0; n < speech->count; n++, frames++) {
                struct coded_frame frame = speech->frames[n];
                for (unsigned bit = 0; channels[i].bare && bit < 8 * IMBE_FRAME_SIZE; bit++)
                    frame.bits[bit / 8] ^=
                        (seeded_random(&seed) % 1000 < channels[i].errors_in_1000) << bit % 8;
                if (!channels[i].bare)
                    cross_channel(frame.bits, channels[i].errors_in_1000, &seed);
                muted += p25_noise_check(&noise, frame.bits);
            }
        }
        print_message("%u%% errors%s: %u of %u frames muted\n", channels[i].errors_in_1000 / 10,
                      channels[i].bare ? " after correction" : "", muted, frames);
        assert_true((uint64_t)muted * 100000 <= (uint64_t)frames * channels[i].muted_in_100000);
    }
}

static void a_weak_signal_is_not_cut(void **state)
{
    for (unsigned i = 0; i < SPEECH_CLIPS; i++) {
        struct frame_list speech = our_speech(i);
        assert_weak_signals_heard(&speech);
        frame_list_free(&speech);
    }
}

static void nor_is_another_encoders(void **state)
{
    struct frame_list speech = frames_load(reference_path("vectors/p25/vocoder/male-it.imbe"));
    assert_weak_signals_heard(&speech);
    frame_list_free(&speech);
}

/* Returns how many of the frames were played, as speech or as noise. */
static unsigned say(struct air *radio, const struct frame_list *speech, unsigned frames)
{
    unsigned played = 0;
    for (unsigned i = 0; i < frames; i++) {
        const struct p25_voice voice =
            air_next(radio, speech->frames[radio->frames % speech->count].bits);
        const enum counter fate = air_send(radio, &voice);
        assert_true(fate == PACKETS_USED || fate == DROP_LMR_WRONG_KEY);
        if (fate != PACKETS_USED)
            assert_int_equal(bench_last_arrival(radio->bench)->frame.condition, FRAME_MUTED);
        played += fate == PACKETS_USED;
        bench_advance(radio->bench, P25_FRAME_TIME);
    }
    return played;
}

static void a_wrong_key_is_muted_until_either_end_has_the_right_one(void **state)
{
    struct frame_list speech = our_speech(0);
    for (unsigned unit = 1; unit <= 40; unit++) {
        struct leg_bench *bench =
            air_bench_open(unit & 1 ? LMR_P25_DFSI : LMR_P25_ISSI, LMR_SERVING, CARRY_TRANSCODED);
        air_put_key(bench, "stale", OWN_ID, 0, 0);
        struct air radio = air_radio(bench, unit, OUR_GROUP, "stale");
        radio.errors = unit & 2 ? 7 : 0;
        air_header(&radio);
        say(&radio, &speech, A_SECOND);
        assert_int_equal(say(&radio, &speech, 10 * P25_SUPERFRAME - A_SECOND), 0);
        assert_int_equal(bench->counters.values[LMR_WRONG_KEY_SPURTS], 1);
        if (unit & 4) {
            struct link_key key = *group_keys_find_link(bench->leg->keys, KEY_P25, "stale");
            snprintf(key.name, sizeof(key.name), "dispatch");
            MUST(publish_link_key(bench->table, &key, &error));
        } else {
            radio.key = "dispatch";
            say(&radio, &speech, A_SECOND / 2);
        }
        assert_int_equal(say(&radio, &speech, 2 * A_SECOND), 2 * A_SECOND);
        lmr_bench_close(bench);
    }
    frame_list_free(&speech);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(noise_is_found_within_a_second),
        cmocka_unit_test(a_weak_signal_is_not_cut),
        cmocka_unit_test(nor_is_another_encoders),
        cmocka_unit_test(a_wrong_key_is_muted_until_either_end_has_the_right_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
