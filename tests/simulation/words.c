#include "tests/simulation/words.h"

#include <complex.h>

#include "base/memory.h"
#include "codecs/amrwb/amrwb.h"
#include "lib/lab/load/chance.h"
#include "lib/lab/voice.h"

/* Times are multiples of GRID, so that each is a whole number of 20 ms and of 30 ms frames. */
#define GRID (60 * MILLISECOND)
#define VOWEL_TIME (WORD_TIME / VOWELS_IN_WORD)
#define HOP (10 * MILLISECOND)

enum { VOWELS_IN_WORD = 4, PITCH = 125, LOW_FORMANTS = 3, HIGH_FORMANTS = 4 };
enum { FORMANTS = LOW_FORMANTS + HIGH_FORMANTS, VOWELS = LOW_FORMANTS * HIGH_FORMANTS };
enum { SILENCE = VOWELS, HARMONICS = 28, COMFORT_FRAMES = 6000, SID_PERIOD = 8 };
enum { WINDOW_MAX = 2 * AMRWB_RATE / PITCH, FORMANT_WIDTH = 3 };

/* A vocoder blurs the ends of a vowel. One that is left with less than half has been cut. */
enum { VOWEL_HOPS = VOWEL_TIME / HOP, WORD_HOPS = WORD_TIME / HOP };

#define LOUD 300.0F /* RMS on the 16-bit scale. A word is about 2,000 */

/* As harmonics of the pitch. A vowel has one low formant and one high. */
static const unsigned formants[FORMANTS] = {3, 6, 9, 13, 17, 21, 25};

static struct word {
    uint8_t vowels[VOWELS_IN_WORD];
    nanos start;
} text[WORD_COUNT + 1];

static struct frame_list coded[CODING_COUNT], comfort_noise;

static bool is_distinct(unsigned word)
{
    for (unsigned other = 0; other < word; other++) {
        unsigned differences = 0;
        for (unsigned i = 0; i < VOWELS_IN_WORD; i++)
            differences += text[word].vowels[i] != text[other].vowels[i];
        if (differences < 2)
            return false;
    }
    return true;
}

/* Neighbouring vowels differ, so that each can be told from the last. */
static void write_text(void)
{
    static const unsigned pauses[] = {2, 2, 3, 3, 5, 8, 10};
    struct chance chance = chance_from(1);
    nanos time = 10 * GRID;
    for (unsigned word = 0; word <= WORD_COUNT; word++) {
        do {
            unsigned vowel = chance_within(&chance, VOWELS);
            for (unsigned i = 0; i < VOWELS_IN_WORD; i++) {
                vowel = (vowel + 1 + chance_within(&chance, VOWELS - 1)) % VOWELS;
                text[word].vowels[i] = vowel;
            }
        } while (!is_distinct(word));
        text[word].start = time;
        time += WORD_TIME + GRID * pauses[chance_within(&chance, ARRAY_SIZE(pauses))];
    }
}

static size_t samples_in(nanos time, unsigned rate)
{
    return (size_t)(time / MILLISECOND) * rate / 1000;
}

static float harmonic_gain(unsigned vowel, unsigned harmonic)
{
    const unsigned low = abs((int)harmonic - (int)formants[vowel % LOW_FORMANTS]);
    const unsigned high = abs((int)harmonic - (int)formants[LOW_FORMANTS + vowel / LOW_FORMANTS]);
    return low == 0 ? 2000 : low == 1 ? 700 : high == 0 ? 1400 : high == 1 ? 500 : 60;
}

static void speak_vowel(struct clip *clip, nanos start, unsigned vowel)
{
    const unsigned size = clip->rate / PITCH;
    float period[AMRWB_RATE / PITCH] = {0};
    for (unsigned harmonic = 1; harmonic <= HARMONICS; harmonic++) {
        const float phase = (float)M_PI * harmonic * harmonic / HARMONICS; /* for a low peak */
        for (unsigned n = 0; n < size; n++)
            period[n] += harmonic_gain(vowel, harmonic) *
                         cosf(2 * (float)M_PI * harmonic * n / size + phase);
    }
    for (size_t n = samples_in(start, clip->rate); n < samples_in(start + VOWEL_TIME, clip->rate);
         n++)
        clip->samples[n] += period[n % size];
}

static void require(bool done, const struct error *error)
{
    if (!done) {
        log_error("%s", error->text);
        abort();
    }
}

static struct clip speak_text(unsigned rate)
{
    struct clip clip;
    struct error error;
    require(clip_create(&clip, samples_in(text[WORD_COUNT].start, rate), rate, &error), &error);
    struct chance chance = chance_from(2);
    for (size_t n = 0; n < clip.count; n++) /* a quiet room */
        clip.samples[n] = 20 * ((float)chance_fraction(&chance) - 0.5F);
    for (const struct word *word = text; word < text + WORD_COUNT; word++)
        for (unsigned i = 0; i < VOWELS_IN_WORD; i++)
            speak_vowel(&clip, word->start + i * VOWEL_TIME, word->vowels[i]);
    return clip;
}

static void make_comfort_noise(const struct frame_list *with_dtx)
{
    struct error error;
    const struct coded_frame *sid = with_dtx->frames + with_dtx->count - 1;
    while (sid > with_dtx->frames && sid->type != AMRWB_SID)
        sid--;
    require(sid->type == AMRWB_SID || failure(&error, "the text has no pause with DTX"), &error);
    require(frame_list_create(&comfort_noise, FORMAT_AMRWB, COMFORT_FRAMES, &error), &error);
    for (unsigned n = 0; n < COMFORT_FRAMES; n++)
        comfort_noise.frames[n] =
            n % SID_PERIOD ? (struct coded_frame){.type = AMRWB_NO_DATA} : *sid;
}

void words_prepare(void)
{
    static const struct voice_coding codings[CODING_COUNT] = {
        [CODING_AMRWB] = {FORMAT_AMRWB, .mode = AMRWB_12K65},
        [CODING_AMRWB_RICH] = {FORMAT_AMRWB, .mode = AMRWB_MODES - 1, .dtx = true},
        [CODING_IMBE] = {.format = FORMAT_IMBE},
        [CODING_TETRA] = {.format = FORMAT_TETRA},
    };
    write_text();
    for (enum coding coding = 0; coding < CODING_COUNT; coding++) {
        struct clip clip =
            speak_text(codings[coding].format == FORMAT_AMRWB ? AMRWB_RATE : CODEC_RATE);
        struct error error;
        require(voice_encode(&coded[coding], &clip, &codings[coding], &error), &error);
        clip_free(&clip);
    }
    make_comfort_noise(&coded[CODING_AMRWB_RICH]);
}

nanos words_start(unsigned word)
{
    return text[word].start;
}

struct frame_list words_speech(enum coding coding, unsigned first, unsigned count)
{
    const nanos frame_time = (coding == CODING_TETRA ? 30 : 20) * MILLISECOND;
    const nanos end = text[first + count - 1].start + WORD_TIME + GRID;
    return (struct frame_list){.frames = coded[coding].frames + text[first].start / frame_time,
                               .count = (end - text[first].start) / frame_time,
                               .format = coded[coding].format};
}

const struct frame_list *words_comfort_noise(void)
{
    return &comfort_noise;
}

/* Over two pitch periods. */
struct analysis {
    unsigned size;
    float complex probes[FORMANTS][FORMANT_WIDTH][WINDOW_MAX];
};

static void prepare_analysis(struct analysis *analysis, unsigned rate)
{
    analysis->size = 2 * rate / PITCH;
    for (unsigned n = 0; n < analysis->size; n++) {
        const float turns = (n + 0.5F) / analysis->size;
        const float window = 1 - cosf(2 * (float)M_PI * turns);
        for (unsigned formant = 0; formant < FORMANTS; formant++)
            for (unsigned i = 0; i < FORMANT_WIDTH; i++)
                analysis->probes[formant][i][n] =
                    window * cexpf(I * 2 * (float)M_PI * turns * (2 * formants[formant] + i - 1));
    }
}

static unsigned strongest(const float *powers, unsigned count)
{
    unsigned best = 0;
    for (unsigned i = 1; i < count; i++)
        if (powers[i] > powers[best])
            best = i;
    return best;
}

static unsigned vowel_at(const struct analysis *analysis, const float *samples)
{
    float energy = 0, powers[FORMANTS] = {0};
    for (unsigned n = 0; n < analysis->size; n++)
        energy += samples[n] * samples[n];
    if (energy < LOUD * LOUD * analysis->size)
        return SILENCE;
    for (unsigned formant = 0; formant < FORMANTS; formant++) {
        for (unsigned i = 0; i < FORMANT_WIDTH; i++) {
            float complex sum = 0;
            for (unsigned n = 0; n < analysis->size; n++)
                sum += analysis->probes[formant][i][n] * samples[n];
            powers[formant] += crealf(sum) * crealf(sum) + cimagf(sum) * cimagf(sum);
        }
    }
    return strongest(powers, LOW_FORMANTS) +
           LOW_FORMANTS * strongest(powers + LOW_FORMANTS, HIGH_FORMANTS);
}

static bool is_mostly(const uint8_t *hops, unsigned vowel)
{
    unsigned count = 0;
    for (unsigned i = 0; i < VOWEL_HOPS; i++)
        count += hops[i] == vowel;
    return 2 * count > VOWEL_HOPS;
}

/* The word that those hops begin with, or WORD_COUNT. */
static unsigned word_at(const uint8_t *hops)
{
    uint8_t vowels[VOWELS_IN_WORD];
    for (unsigned i = 0; i < VOWELS_IN_WORD; i++) {
        for (vowels[i] = 0; !is_mostly(hops + i * VOWEL_HOPS, vowels[i]);)
            if (++vowels[i] == VOWELS)
                return WORD_COUNT;
    }
    unsigned word = 0;
    while (word < WORD_COUNT && memcmp(text[word].vowels, vowels, sizeof(vowels)) != 0)
        word++;
    return word;
}

void words_recognise(const struct clip *clip, const struct word_listener *listener)
{
    struct analysis *analysis = memory_zeroed(sizeof(*analysis));
    prepare_analysis(analysis, clip->rate);
    const size_t step = samples_in(HOP, clip->rate), count = clip->count / step;
    uint8_t *hops = memset(memory_zeroed(count + WORD_HOPS), SILENCE, count + WORD_HOPS);
    for (size_t hop = 0; hop * step + analysis->size <= clip->count; hop++) {
        hops[hop] = vowel_at(analysis, clip->samples + hop * step);
        if (hops[hop] != SILENCE)
            listener->sound(listener->context, (nanos)hop * HOP);
    }
    for (size_t hop = 0; hop < count; hop++) {
        const unsigned word =
            hops[hop + VOWEL_HOPS / 2] == SILENCE ? WORD_COUNT : word_at(hops + hop);
        if (word == WORD_COUNT)
            continue;
        listener->word(listener->context, word, (nanos)hop * HOP + VOWEL_TIME / 2);
        /* Past its last vowel, lest that be taken for the first of another word. */
        hop += WORD_HOPS - 1;
        while (hop < count && hops[hop + 1] == text[word].vowels[VOWELS_IN_WORD - 1])
            hop++;
    }
    free(hops);
    free(analysis);
}
