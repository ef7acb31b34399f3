/* The codebook's indices, read back by the decoder, which its own tests hold to opencore. */
#include "codecs/amrwb/encoder/pulse_index.h"
#include "codecs/amrwb/decoder/pulses.h"
#include "tests/support/testing.h"

/* Fills the mode's tracks from a range that is often narrow: many forms of
 * index need all of a track's pulses in one half or quarter. */
static void random_pulses(pulse_list *lists, float vector[AMRWB_SUBFRAME], int mode, uint64_t *seed)
{
    const unsigned tracks = mode == AMRWB_6K60 ? 2 : AMRWB_TRACKS;
    const unsigned positions = AMRWB_SUBFRAME / tracks;
    for (unsigned track = 0; track < tracks; track++) {
        const unsigned first = seeded_random(seed), width = positions >> seeded_random(seed) % 4;
        for (int n = 0; n < amrwb_modes[mode].pulses[track]; n++) {
            const unsigned at = (first + seeded_random(seed) % width) % positions * tracks + track;
            const bool negative = vector[at] != 0 ? vector[at] < 0 : seeded_random(seed) % 2;
            vector[at] += negative ? -1 : 1;
            lists[track] = pulse_list_add(lists[track], at, negative);
        }
    }
}

static void every_set_of_pulses_comes_back(void **unused)
{
    static const int track_bits[] = {0, 5, 9, 13, 16, 20, 22};
    uint64_t seed = 1;
    for (int trial = 0; trial < 90000; trial++) {
        const int mode = trial % AMRWB_MODES;
        pulse_list pulses[AMRWB_TRACKS] = {0};
        float sent[AMRWB_SUBFRAME] = {0}, received[AMRWB_SUBFRAME] = {0};
        uint32_t indices[AMRWB_TRACKS];
        vu fields[AMRWB_TRACKS];
        random_pulses(pulses, sent, mode, &seed);
        amrwb_index_pulses(indices, pulses, mode);
        for (int track = 0; track < AMRWB_TRACKS; track++) {
            const int bits = mode == AMRWB_6K60 ? 6 : track_bits[amrwb_modes[mode].pulses[track]];
            assert_int_equal(indices[track] >> bits, 0);
            fields[track] = (vu){indices[track]};
        }
        place_pulses(received, mode, fields, 0);
        assert_memory_equal(sent, received, sizeof(sent));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(every_set_of_pulses_comes_back)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
