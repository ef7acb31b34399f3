/* The vector decoder, against opencore and the vectors of TS 26.173. */
#include <math.h>
#include <opencore-amrwb/dec_if.h>
#include <stdio.h>
#include <stdlib.h>

#include "codecs/amrwb/fields.h"
#include "codecs/amrwb/reference.h"
#include "tests/support/speech.h"

#define LEAST_SNR_DB 35

enum { FRAME = AMRWB_PCM_SAMPLES, SPEECH_FRAMES = 200, BAND_REACH = 128 };

static const struct codec *decoder_for(enum codec_isa isa)
{
    return codec_select(FORMAT_AMRWB, ENGINE_VECTOR, isa).decoder;
}

static struct clip decode(const struct frame_list *list)
{
    return speech_decode(decoder_for(codec_best_isa()), list);
}

/* vo-amrwbenc on wideband speech, as from a phone. A mode of AMRWB_MODES changes in every frame. */
static struct frame_list encode(const struct clip *speech, unsigned mode)
{
    struct frame_list list;
    struct reference_encoder encoder;
    struct error error;
    uint64_t seed = 1;
    const size_t count = MIN(speech->count / AMRWB_FRAME_TICKS, SPEECH_FRAMES);
    assert_true(frame_list_create(&list, FORMAT_AMRWB, count, &error));
    assert_true(reference_encoder_open(&encoder));
    for (size_t frame = 0; frame < count; frame++) {
        int16_t pcm[AMRWB_FRAME_TICKS];
        for (int n = 0; n < AMRWB_FRAME_TICKS; n++)
            pcm[n] = (int16_t)speech->samples[frame * AMRWB_FRAME_TICKS + n];
        list.frames[frame].type = mode < AMRWB_MODES ? mode : seeded_random(&seed) % AMRWB_MODES;
        reference_encode(&encoder, pcm, &list.frames[frame]);
    }
    reference_encoder_close(&encoder);
    return list;
}

static struct clip decode_by_opencore(const struct frame_list *list)
{
    struct clip clip;
    struct error error;
    assert_true(clip_create(&clip, list->count * AMRWB_FRAME_TICKS, AMRWB_RATE, &error));
    void *library = D_IF_init();
    for (size_t frame = 0; frame < list->count; frame++) {
        uint8_t stored[1 + AMRWB_MAX_OCTETS] = {amrwb_frame_header(list->frames[frame].type, true)};
        memcpy(stored + 1, list->frames[frame].bits, AMRWB_MAX_OCTETS);
        int16_t pcm[AMRWB_FRAME_TICKS];
        D_IF_decode(library, stored, pcm, 0);
        for (int n = 0; n < AMRWB_FRAME_TICKS; n++)
            clip.samples[frame * AMRWB_FRAME_TICKS + n] = pcm[n];
    }
    D_IF_exit(library);
    return clip;
}

/* Most of this test's time goes here, and it is not what is under test. */
__attribute__((no_sanitize("address", "undefined"))) static void
convolve(float *out, size_t count, const float *in, int step, const float *taps, int reach)
{
    for (size_t n = 0; n < count; n++, in += step) {
        float sum = taps[0] * in[0];
        for (int k = 1; k < reach; k++)
            sum += taps[k] * (in[-k] + in[k]);
        out[n] = sum;
    }
}

/* Frees a clip at 8 or 16 kHz, and returns its 300 to 3400 Hz at 8 kHz, less the ends. */
static struct clip telephone_band(struct clip in)
{
    const int step = (int)in.rate / CODEC_RATE, reach = BAND_REACH * step;
    float taps[2 * BAND_REACH + 1] = {2.0f * (3400 - 300) / in.rate};
    for (int k = 1; k < reach; k++)
        taps[k] = (sin(2 * M_PI * 3400 * k / in.rate) - sin(2 * M_PI * 300 * k / in.rate)) /
                  (M_PI * k) * (0.5 + 0.5 * cos(M_PI * k / reach));
    struct clip out;
    struct error error;
    assert_true(clip_create(&out, in.count / step - 2 * BAND_REACH, CODEC_RATE, &error));
    convolve(out.samples, out.count, in.samples + reach, step, taps, reach);
    clip_free(&in);
    return out;
}

/* With no allowance for delay or gain. */
static double least_snr_db(const struct frame_list *list, struct clip expected)
{
    expected = telephone_band(expected);
    const double signal = speech_rms(&expected, 0, expected.count);
    double least = INFINITY;
    FOR_EACH_ISA (isa) {
        struct clip got = telephone_band(speech_decode(decoder_for(isa), list));
        assert_int_equal(got.count, expected.count);
        for (size_t n = 0; n < got.count; n++)
            got.samples[n] -= expected.samples[n];
        const double snr = 20 * log10(signal / speech_rms(&got, 0, got.count));
        assert_false(isnan(snr));
        least = fmin(least, snr);
        clip_free(&got);
    }
    clip_free(&expected);
    return least;
}

static void matches_opencore_in_every_mode(void **unused)
{
    struct clip speech[SPEECH_CLIPS];
    for (unsigned clip = 0; clip < SPEECH_CLIPS; clip++)
        speech[clip] = speech_load(clip, AMRWB_RATE);
    for (unsigned mode = 0; mode <= AMRWB_MODES; mode++) {
        struct frame_list list = encode(&speech[mode % SPEECH_CLIPS], mode);
        const double snr = least_snr_db(&list, decode_by_opencore(&list));
        print_message("mode %u: %.1f dB\n", mode, snr);
        assert_true(snr >= LEAST_SNR_DB);
        frame_list_free(&list);
    }
    for (unsigned clip = 0; clip < SPEECH_CLIPS; clip++)
        clip_free(&speech[clip]);
}

static struct clip read_expected(const char *name)
{
    size_t size;
    int16_t *pcm = (int16_t *)read_whole_file(reference_path(name), &size);
    struct clip clip;
    struct error error;
    assert_true(clip_create(&clip, size / sizeof(*pcm), AMRWB_RATE, &error));
    for (size_t n = 0; n < clip.count; n++)
        clip.samples[n] = pcm[n];
    free(pcm);
    return clip;
}

static void follows_the_3gpp_vectors(void **unused)
{
    for (const char *mode = "012345678d"; *mode; mode++) {
        char name[64];
        snprintf(name, sizeof(name), "vectors/amrwb/3gpp/tst_m%c.awb", *mode);
        struct frame_list list = frames_load(reference_path(name));
        snprintf(name, sizeof(name), "vectors/amrwb/3gpp/tst_m%c.out", *mode);
        const double snr = least_snr_db(&list, read_expected(name));
        print_message("%s: %.1f dB\n", name, snr);
        assert_true(snr >= LEAST_SNR_DB);
        frame_list_free(&list);
    }
}

static struct frame_list coded_speech(unsigned mode)
{
    struct clip speech = speech_load(0, AMRWB_RATE);
    struct frame_list list = encode(&speech, mode);
    clip_free(&speech);
    return list;
}

static const struct coded_frame no_data = {.type = AMRWB_NO_DATA};

static struct coded_frame sid(bool update, unsigned energy, bool dithered)
{
    return (struct coded_frame){
        .bits = {0x81, 0x42, 0x24, energy >> 2, energy << 6 | dithered << 5 | update << 4},
        .size = 5,
        .type = AMRWB_SID,
    };
}

/* Makes frames 30 to 69 of every 80 a silence, as a sender with DTX would. */
static void insert_silences(struct frame_list *list)
{
    for (size_t n = 0; n < list->count; n++) {
        const size_t place = n % 80;
        if (place == 30 || (place > 30 && place < 70 && place % 8 == 1))
            list->frames[n] = sid(place > 30, 30 + n % 16, n > 80);
        else if (place > 30 && place < 70)
            list->frames[n] = no_data;
    }
}

static void comfort_noise_matches_opencore(void **unused)
{
    struct frame_list list = coded_speech(AMRWB_12K65);
    insert_silences(&list);
    struct clip expected = telephone_band(decode_by_opencore(&list));
    struct clip got = telephone_band(decode(&list));
    for (size_t first = 32; first < list.count - 40; first += 80) {
        const size_t start = first * FRAME, count = 36 * FRAME;
        for (size_t n = start; n < start + count; n++)
            got.samples[n] -= expected.samples[n];
        const double snr =
            20 * log10(speech_rms(&expected, start, count) / speech_rms(&got, start, count));
        print_message("noise from frame %zu: %.1f dB\n", first, snr);
        assert_true(snr > 20);
    }
    clip_free(&expected);
    clip_free(&got);
    frame_list_free(&list);
}

static void comfort_noise_starts_quietly_and_fades_without_updates(void **unused)
{
    static struct coded_frame frames[400];
    for (size_t n = 0; n < ARRAY_SIZE(frames); n++)
        frames[n] = no_data;
    frames[0] = sid(false, 0, false);
    frames[10] = sid(true, 45, false);
    struct clip heard = decode(&(struct frame_list){frames, ARRAY_SIZE(frames), FORMAT_AMRWB});
    const double steady = speech_rms(&heard, 20 * FRAME, 20 * FRAME);
    assert_true(speech_rms(&heard, 0, 10 * FRAME) < 20);
    assert_true(steady > 100);
    assert_true(fabs(speech_rms(&heard, 40 * FRAME, 20 * FRAME) / steady - 1) < 0.2);
    assert_true(speech_rms(&heard, 380 * FRAME, 20 * FRAME) < steady / 1000);
    clip_free(&heard);
}

static void isolated_losses_are_concealed(void **unused)
{
    struct frame_list list = coded_speech(AMRWB_12K65);
    struct clip clean = decode(&list);
    uint64_t seed = 1;
    for (int condition = FRAME_DAMAGED; condition <= FRAME_LOST; condition++) {
        for (size_t n = 15; n < list.count; n += 20) {
            frame_randomise(&list.frames[n], FORMAT_AMRWB, &seed);
            list.frames[n].condition = condition;
        }
        struct clip heard = decode(&list);
        double change_db = 0;
        int gaps = 0;
        for (size_t late = 15 * FRAME + 100; late < heard.count; late += 20 * FRAME, gaps++)
            change_db += 20 * log10(speech_rms(&heard, late, 60) / speech_rms(&clean, late, 60));
        const double stoi = speech_measure(&clean, &heard).stoi;
        print_message("late in a gap: %.1f dB; STOI %.3f\n", change_db / gaps, stoi);
        assert_true(change_db / gaps > -9 && change_db / gaps < 2);
        assert_true(stoi > 0.9);
        clip_free(&heard);
    }
    clip_free(&clean);
    frame_list_free(&list);
}

static void a_long_loss_fades_and_muting_is_silent(void **unused)
{
    struct frame_list list = coded_speech(AMRWB_12K65);
    for (size_t n = 74; n < 90; n++)
        list.frames[n].condition = FRAME_LOST;
    list.frames[120].condition = FRAME_MUTED;
    struct clip heard = decode(&list);
    assert_true(speech_rms(&heard, 84 * FRAME, FRAME) <
                speech_rms(&heard, 74 * FRAME, FRAME) / 100);
    assert_true(speech_rms(&heard, 120 * FRAME, FRAME) == 0);
    clip_free(&heard);
    frame_list_free(&list);
}

static void a_homing_frame_resets_in_every_mode(void **unused)
{
    struct frame_list list = coded_speech(AMRWB_12K65);
    list.count = 60;
    struct clip fresh = decode(&(struct frame_list){list.frames + 42, 18, FORMAT_AMRWB});
    for (unsigned mode = 0; mode < AMRWB_MODES; mode++) {
        list.frames[40].type = mode;
        memcpy(list.frames[40].bits, amrwb_homing_frames[mode], AMRWB_MAX_OCTETS);
        list.frames[41] = list.frames[40];
        struct clip heard = decode(&list);
        assert_true(speech_rms(&heard, 41 * FRAME, FRAME) == AMRWB_HOMING_SAMPLE);
        assert_memory_equal(heard.samples + 42 * FRAME, fresh.samples, fresh.count * sizeof(float));
        clip_free(&heard);
    }
    clip_free(&fresh);
    frame_list_free(&list);
}

static void lanes_are_independent(void **unused)
{
    struct frame_list list = coded_speech(AMRWB_MODES);
    insert_silences(&list);
    FOR_EACH_ISA (isa)
        assert_decoder_lanes_independent(decoder_for(isa), &list);
    frame_list_free(&list);
}

static void recovers_from_random_bits(void **unused)
{
    struct frame_list list = coded_speech(AMRWB_12K65);
    FOR_EACH_ISA (isa)
        assert_decoder_recovers(decoder_for(isa), &list);
    frame_list_free(&list);
}

/* Random types and conditions, with runs of one frame that drive the pitch loop to its limit. */
static void any_sequence_of_frames_stays_bounded(void **unused)
{
    static struct coded_frame frames[4000];
    uint64_t seed = 4;
    for (size_t n = 0; n < ARRAY_SIZE(frames); n++) {
        frame_randomise(&frames[n], FORMAT_AMRWB, &seed);
        if (n % 400 > 300) {
            uint32_t fields[AMRWB_FIELDS];
            memset(fields, n / 400 % 2 ? 0xff : 0, sizeof(fields));
            for (int subframe = 0; subframe < AMRWB_SUBFRAMES; subframe++)
                fields[AMRWB_FIELD(subframe, AMRWB_GAIN)] = UINT32_MAX;
            amrwb_write_fields(&frames[n], fields);
        } else if (seeded_random(&seed) % 2) {
            frames[n].type = seeded_random(&seed) % (AMRWB_FRAME_TYPES + 2);
            frames[n].condition = seeded_random(&seed) % 3;
        }
    }
    FOR_EACH_ISA (isa)
        assert_decoder_bounded(decoder_for(isa),
                               &(struct frame_list){frames, ARRAY_SIZE(frames), FORMAT_AMRWB});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(matches_opencore_in_every_mode),
        cmocka_unit_test(follows_the_3gpp_vectors),
        cmocka_unit_test(comfort_noise_matches_opencore),
        cmocka_unit_test(comfort_noise_starts_quietly_and_fades_without_updates),
        cmocka_unit_test(isolated_losses_are_concealed),
        cmocka_unit_test(a_long_loss_fades_and_muting_is_silent),
        cmocka_unit_test(a_homing_frame_resets_in_every_mode),
        cmocka_unit_test(lanes_are_independent),
        cmocka_unit_test(recovers_from_random_bits),
        cmocka_unit_test(any_sequence_of_frames_stays_bounded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
