/* Intelligibility, level and delay, as means over four recordings. */
#include "tests/unit/codecs/imbe/common.h"

enum { AMRWB_12K65 = 2 };

static struct clip sources[SPEECH_CLIPS];

/* The packaged recordings are all of one low voice, which every IMBE codec finds harder. */
static double least(double for_corpus, double for_packaged)
{
    const char *folder = getenv("CROSSBAND_VECTORS");
    return folder && *folder ? for_corpus : for_packaged;
}

/* What is heard of recording `index`. */
typedef struct clip path_function(enum codec_isa isa, const struct clip *source, unsigned index);

static struct speech_quality measure(path_function *path, enum codec_isa isa)
{
    struct speech_quality mean = {0};
    for (unsigned index = 0; index < SPEECH_CLIPS; index++) {
        struct clip heard = path(isa, &sources[index], index);
        const struct speech_quality quality = speech_measure(&sources[index], &heard);
        assert_between(quality.level_db, -2, 2);
        mean.stoi += quality.stoi / SPEECH_CLIPS;
        mean.delay_ms += quality.delay_ms / SPEECH_CLIPS;
        mean.level_db += quality.level_db / SPEECH_CLIPS;

        clip_free(&heard);
    }
    print_message("# %s: STOI %.4f, %.1f ms, %+.1f dB\n", codec_isa_names[isa], mean.stoi,
                  mean.delay_ms, mean.level_db);
    return mean;
}

static struct clip through_amrwb(const struct clip *clip)
{
    const struct codec_pair amrwb = codec_select(FORMAT_AMRWB, ENGINE_REFERENCE, codec_best_isa());
    struct frame_list list = speech_encode(amrwb.encoder, FORMAT_AMRWB, AMRWB_12K65, clip);
    const struct clip heard = speech_decode(amrwb.decoder, &list);
    frame_list_free(&list);
    return heard;
}

static struct clip our_path(enum codec_isa isa, const struct clip *source, unsigned index)
{
    return round_trip(isa, source);
}

static struct clip op25_path(enum codec_isa isa, const struct clip *source, unsigned index)
{
    struct frame_list list = peer_frames(index);
    const struct clip heard = speech_decode(decoder_for(isa), &list);
    frame_list_free(&list);
    return heard;
}

static struct clip down_path(enum codec_isa isa, const struct clip *source, unsigned index)
{
    struct clip from_phone = through_amrwb(source);
    const struct clip heard = round_trip(isa, &from_phone);
    clip_free(&from_phone);
    return heard;
}

static struct clip up_path(enum codec_isa isa, const struct clip *source, unsigned index)
{
    struct clip from_radio = op25_path(isa, source, index);
    const struct clip heard = through_amrwb(&from_radio);
    clip_free(&from_radio);
    return heard;
}

/* A rumble 10 dB below the talker. */
static struct clip noisy_path(enum codec_isa isa, const struct clip *source, unsigned index)
{
    const float level = 0.316f * (float)speech_rms(source, 0, source->count);
    struct clip noisy;
    struct error error;
    assert_true(clip_create(&noisy, source->count, CODEC_RATE, &error));
    uint64_t seed = index;
    float rumble = 0;
    for (size_t n = 0; n < noisy.count; n++) {
        rumble = 0.9f * rumble + 0.436f * white_noise(&seed);
        noisy.samples[n] = source->samples[n] + level * rumble;
    }
    const struct clip heard = round_trip(isa, &noisy);
    clip_free(&noisy);
    return heard;
}

static void round_trip_is_intelligible(void **state)
{
    FOR_EACH_ISA (isa) {
        const struct speech_quality quality = measure(our_path, isa);
        const double stated_ms = 1000.0 * encoder_for(isa)->delay_samples / CODEC_RATE;
        assert_between(quality.stoi, least(0.915, 0.905), 1);
        assert_between(quality.delay_ms - stated_ms, -2, 2);
    }
}

static void op25_frames_are_intelligible(void **state)
{

    FOR_EACH_ISA (isa)
        assert_between(measure(op25_path, isa).stoi, 0.910, 1);
    assert_between(measure(up_path, codec_best_isa()).stoi, 0.899, 1);
}

static void speech_from_a_phone_is_intelligible(void **state)
{
    const struct speech_quality quality = measure(down_path, codec_best_isa());
    assert_between(quality.stoi, least(0.909, 0.895), 1);
    assert_between(quality.delay_ms, 0, 30);
}

static void speech_in_noise_is_intelligible(void **state)
{
    assert_between(measure(noisy_path, codec_best_isa()).stoi, least(0.84, 0.81), 1);
}

static int load_sources(void **state)
{
    for (unsigned index = 0; index < SPEECH_CLIPS; index++)
        sources[index] = speech_load(index, CODEC_RATE);
    return 0;
}

static int free_sources(void **state)
{
    for (unsigned index = 0; index < SPEECH_CLIPS; index++)
        clip_free(&sources[index]);
    return 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(round_trip_is_intelligible),
        cmocka_unit_test(op25_frames_are_intelligible),
        cmocka_unit_test(speech_from_a_phone_is_intelligible),
        cmocka_unit_test(speech_in_noise_is_intelligible),
    };
    return cmocka_run_group_tests(tests, load_sources, free_sources);
}
