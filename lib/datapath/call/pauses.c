#include "lib/datapath/call/pauses.h"

#include "codecs/amrwb/amrwb.h"

/* Ratios of power. */
#define SILENCE_BELOW_LEVEL 1000.0F /* 30 dB */
#define QUIET_BELOW_LEVEL 316.0F    /* 25 dB */
#define WEAK_BELOW_LEVEL 40.0F      /* 16 dB */
#define NOISE_BELOW_LEVEL 25.0F     /* 14 dB: nothing louder is taken for noise */
#define NOISE_SPREAD 4.0F           /* 6 dB above its least */
#define INAUDIBLE 100.0F            /* -70 dBov */

/* For each frame. The level rises by 3 dB at most, and at first by 1 dB, so that a click does not
 * make speech seem quiet. It falls by 0.05 dB while there is sound, to follow a talker who lowers
 * the voice. */
#define FIRST_LEVEL_RISE 1.26F
#define LEVEL_RISE 2.0F
#define LEVEL_FALL 0.989F
#define LOWEST_LEVEL 1e4F /* -50 dBov */

enum {
    SETTLING = CODEC_RATE * 60 / 1000,   /* until a decoder's output can be trusted */
    PAUSE_KEPT = CODEC_RATE * 60 / 1000, /* so that words stay apart */
    MOST_IN_A_ROW = 7, /* each costs a batch, and so delays the next that is sent */
    LONGEST_CLICK = 2, /* frames */
    SENT_PER_SKIPPED = 4,
    OWED_AT_EASE = CODEC_RATE * 120 / 1000, /* what one long word runs up */
    MOST_OWED = CODEC_RATE / 2,
    MOST_AHEAD = CODEC_RATE * 3 / 10,
};

static float noise_ceiling(const struct pauses *pauses)
{
    const float last = pauses->least[1] > 0 ? pauses->least[1] : pauses->least[0];
    const float least = MIN(pauses->least[0], last);
    return MAX(MIN(least * NOISE_SPREAD, pauses->level / NOISE_BELOW_LEVEL), INAUDIBLE);
}

static void follow_talker(struct pauses *pauses, float power, unsigned samples)
{
    power = MAX(power, 1);
    pauses->second += samples;
    if (pauses->second > CODEC_RATE) {
        pauses->second = samples;
        pauses->least[1] = pauses->least[0];
        pauses->least[0] = 0;
    }
    if (pauses->least[0] <= 0 || power < pauses->least[0])
        pauses->least[0] = power;
    pauses->rising = power > pauses->level ? pauses->rising + 1 : 0;
    const float rise = pauses->rising > LONGEST_CLICK ? LEVEL_RISE : FIRST_LEVEL_RISE;
    if (pauses->rising)
        pauses->level = MIN(power, MAX(pauses->level, LOWEST_LEVEL) * rise);
    else if (power > noise_ceiling(pauses))
        pauses->level *= LEVEL_FALL;
}

static bool should_skip(const struct pauses *pauses, float power, unsigned samples)
{
    if (pauses->skipped == MOST_IN_A_ROW + 2 * pauses->lead)
        return false;
    if (pauses->owed <= OWED_AT_EASE)
        return pauses->quiet > PAUSE_KEPT;
    /* Fluent speech has too few long pauses. Then the gaps between its syllables keep one frame,
     * and their weak edges, if they are coded again, every other one. */
    if (pauses->low <= samples)
        return false;
    return pauses->quiet || power < pauses->level / QUIET_BELOW_LEVEL ||
           (!pauses->skipped && !pauses->lead);
}

bool pauses_skip(struct pauses *pauses, const struct coded_frame *frame, float power,
                 unsigned samples)
{
    if (pauses->judged < SETTLING) {
        pauses->judged += samples;
        return false;
    }
    const bool comfort_noise = frame->type == AMRWB_SID || frame->type == AMRWB_NO_DATA;
    if (frame->condition == FRAME_GOOD && !comfort_noise)
        follow_talker(pauses, power, samples);
    const bool quiet = comfort_noise || power < noise_ceiling(pauses) ||
                       power < pauses->level / SILENCE_BELOW_LEVEL;
    pauses->quiet = quiet ? pauses->quiet + samples : 0;
    pauses->low = quiet || power < pauses->level / WEAK_BELOW_LEVEL ? pauses->low + samples : 0;

    const bool skip = should_skip(pauses, power, samples);
    if (!skip)
        pauses->owed += (int32_t)(MIN(pauses->skipped, pauses->lead) * samples);
    pauses->skipped = skip ? pauses->skipped + 1 : 0;
    pauses->owed += skip ? -(int32_t)samples : (int32_t)samples / SENT_PER_SKIPPED;
    pauses->owed = MAX(MIN(pauses->owed, MOST_OWED), -MOST_AHEAD);
    return skip;
}
