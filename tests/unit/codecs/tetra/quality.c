/* Intelligibility through the TETRA codec, alone and in tandem with AMR-WB. */
#include <stdlib.h>

#include "codecs/amrwb/amrwb.h"
#include "tests/unit/codecs/tetra/tetra.h"

/* In the order of speech_load. */
static const char *const names[SPEECH_CLIPS] = {"male-en", "female-en", "male-it", "mixed-en"};

typedef struct clip speech_route(enum codec_isa isa, unsigned index, const struct clip *source);

static struct codec_pair amrwb(enum codec_engine engine, enum codec_isa isa)
{
    return codec_select(FORMAT_AMRWB, engine, isa);
}

static struct clip alone(enum codec_isa isa, unsigned index, const struct clip *source)
{
    return through_tetra(isa, source);
}

/* From a phone's vo-amrwbenc. */
static struct clip down(enum codec_isa isa, unsigned index, const struct clip *source)
{
    struct frame_list sent =
        speech_encode(amrwb(ENGINE_REFERENCE, isa).encoder, FORMAT_AMRWB, AMRWB_12K65, source);
    struct clip between = speech_decode(amrwb(ENGINE_VECTOR, isa).decoder, &sent);
    const struct clip heard = through_tetra(isa, &between);
    clip_free(&between);
    frame_list_free(&sent);
    return heard;
}

/* From ETSI's encoder to a phone's opencore. */
static struct clip up(enum codec_isa isa, unsigned index, const struct clip *source)
{
    struct frame_list frames = frames_load(vector_path(names[index], "tetra"));
    struct clip clip = speech_decode(tetra(isa).decoder, &frames);
    frame_list_free(&frames);
    frames = speech_encode(amrwb(ENGINE_VECTOR, isa).encoder, FORMAT_AMRWB, AMRWB_12K65, &clip);
    clip_free(&clip);
    clip = speech_decode(amrwb(ENGINE_REFERENCE, isa).decoder, &frames);
    frame_list_free(&frames);
    return clip;
}

static double stoi_of(speech_route *route, enum codec_isa isa, unsigned index,
                      const struct clip *source)
{
    struct clip heard = route(isa, index, source);
    const struct speech_quality quality = speech_measure(source, &heard);
    assert_float_equal(quality.level_db, 0, 2);
    clip_free(&heard);
    return quality.stoi;
}

static void assert_mean_stoi(speech_route *route, enum codec_isa first_isa, double least)
{
    reference_path("speech/male-en.wav"); /* the limits are for that corpus */
    double sums[ISA_COUNT] = {0};
    for (unsigned index = 0; index < SPEECH_CLIPS; index++) {
        struct clip source = speech_load(index, CODEC_RATE);
        for (enum codec_isa isa = first_isa; isa <= codec_best_isa(); isa++)
            sums[isa] += stoi_of(route, isa, index, &source);
        clip_free(&source);
    }
    for (enum codec_isa isa = first_isa; isa <= codec_best_isa(); isa++) {
        print_message("%s: %.4f\n", codec_isa_names[isa], sums[isa] / SPEECH_CLIPS);
        assert_true(sums[isa] / SPEECH_CLIPS >= least);
    }
}

static void as_intelligible_as_the_standard_encoder(void **unused)
{
    assert_mean_stoi(alone, ISA_BASELINE, 0.911);
}

static void intelligible_from_a_phone(void **unused)
{
    assert_mean_stoi(down, codec_best_isa(), 0.904);
}

static void intelligible_to_a_phone(void **unused)
{
    assert_mean_stoi(up, codec_best_isa(), 0.900);
}

static void holds_on_another_voice_and_in_noise(void **unused)
{
    struct clip source;
    uint64_t seed = 1;
    MUST(clip_read(&source, "/usr/share/pocketsphinx/test/data/cards/005.wav", CODEC_RATE, &error));
    const double clean = stoi_of(alone, codec_best_isa(), 0, &source);
    const double size = speech_rms(&source, 0, source.count) * sqrt(3) / 10; /* 20 dB down */
    for (size_t n = 0; n < source.count; n++)
        source.samples[n] += size * (int32_t)seeded_random(&seed) / INT32_MAX;
    const double noisy = stoi_of(alone, codec_best_isa(), 0, &source);
    print_message("clean %.4f, noisy %.4f\n", clean, noisy);
    assert_true(clean > 0.87 && noisy > 0.8);
    clip_free(&source);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(as_intelligible_as_the_standard_encoder),
        cmocka_unit_test(intelligible_from_a_phone),
        cmocka_unit_test(intelligible_to_a_phone),
        cmocka_unit_test(holds_on_another_voice_and_in_noise),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
