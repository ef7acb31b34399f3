#include "lib/datapath/call/admission.h"

#include <math.h>
#include <stdlib.h>

#include "base/util.h"
#include "lib/datapath/leg/call_config.h"

/* The rest of the core is for the packets of refused spurts, which still come. */
#define NORMAL_LIMIT 0.68F
#define EMERGENCY_LIMIT 0.85F
#define COLD_FACTOR 1.15F   /* the trial's states are in the cache, and a call's are not */
#define PACKET_COST 1200.0F /* ns, for all that is not codec */
#define SMOOTHING 0.25F

/* How far measurement may move the estimate, in parts of it. Without the upper bound, a flood or a
 * neighbour on the core would lock out calls that cost next to nothing. */
#define MOST_RELIEF 0.4F
#define MOST_EXCESS 3.0F

enum { TRIAL_FRAMES = 8 };

struct codec_trial {
    struct codec_job jobs[CODEC_BATCH];
    struct coded_frame frames[CODEC_BATCH];
    float pcm[CODEC_BATCH][CODEC_MAX_SAMPLES];
};

/* A buzz at another pitch in each lane. */
static void prepare_trial(struct codec_trial *trial)
{
    memset(trial, 0, sizeof(*trial));
    for (unsigned lane = 0; lane < CODEC_BATCH; lane++) {
        const unsigned period = 32 + 4 * lane;
        for (unsigned i = 0; i < CODEC_MAX_SAMPLES; i++)
            trial->pcm[lane][i] = 6000 * ((float)(i % period) / (float)period - 0.5F);
        trial->frames[lane].type = call_config_defaults(LMR_P25_ISSI).mcptt.mode;
        trial->jobs[lane] =
            (struct codec_job){.frame = &trial->frames[lane], .pcm = trial->pcm[lane]};
    }
}

static nanos quickest_batch(const struct codec *codec, const struct codec_trial *trial)
{
    nanos quickest = NEVER;
    for (unsigned frame = 0; frame < TRIAL_FRAMES; frame++) {
        const nanos start = clock_read(CLOCK_THREAD_CPUTIME_ID);
        codec->run(trial->jobs, CODEC_BATCH);
        const nanos taken = clock_read(CLOCK_THREAD_CPUTIME_ID) - start;
        if (frame >= TRIAL_FRAMES / 2) /* before that, look-ahead is still filling */
            quickest = MIN(quickest, taken);
    }
    return quickest;
}

/* In ns a sample, or NAN for want of memory. */
static float time_codec(const struct codec *codec, struct codec_trial *trial)
{
    const size_t room = codec_state_room(codec);
    uint8_t *states = aligned_alloc(CODEC_STATE_ALIGN, room * CODEC_BATCH);
    if (!states)
        return NAN;
    memset(states, 0, room * CODEC_BATCH);
    unsigned opened = 0;
    for (; opened < CODEC_BATCH; opened++) {
        trial->jobs[opened].state = states + opened * room;
        if (codec->open && !codec->open(states + opened * room))
            break;
        codec->reset(states + opened * room);
    }
    float cost = NAN;
    if (opened == CODEC_BATCH)
        cost = (float)quickest_batch(codec, trial) / CODEC_BATCH / (float)codec->frame_samples;
    while (codec->close && opened--)
        codec->close(states + opened * room);
    free(states);
    return cost;
}

bool admission_calibrate(struct admission *admission, enum codec_engine engine, enum codec_isa isa)
{
    float decoding[FORMAT_COUNT] = {0}, encoding[FORMAT_COUNT] = {0}, samples[FORMAT_COUNT] = {0};
    codec_prepare_thread();
    for (enum codec_format format = 0; format < FORMAT_COUNT; format++) {
        const struct codec_pair pair = codec_select(format, engine, isa);
        struct codec_trial trial;
        prepare_trial(&trial);
        encoding[format] = time_codec(pair.encoder, &trial);
        decoding[format] = time_codec(pair.decoder, &trial);
        samples[format] = (float)pair.decoder->frame_samples;
        if (isnan(encoding[format] + decoding[format]))
            return false;
    }
    for (enum codec_format from = 0; from < FORMAT_COUNT; from++)
        for (enum codec_format to = 0; to < FORMAT_COUNT; to++)
            admission->frame_cost[from][to] =
                PACKET_COST +
                (from == to ? 0 : COLD_FACTOR * samples[from] * (decoding[from] + encoding[to]));
    return true;
}

bool admission_allows(const struct admission *admission, bool emergency)
{
    if (admission->closed)
        return false;
    if (admission->max_spurts) {
        const float reserve = emergency ? EMERGENCY_LIMIT / NORMAL_LIMIT : 1;
        if ((float)admission->spurts >= (float)admission->max_spurts * reserve)
            return false;
    }
    const float charged = admission->charged;
    const float excess = MAX(MIN(admission->excess, MOST_EXCESS * charged), -MOST_RELIEF * charged);
    return charged + excess < (emergency ? EMERGENCY_LIMIT : NORMAL_LIMIT);
}

float admission_charge(const struct admission *admission, enum codec_format from, unsigned formats,
                       unsigned listeners, nanos frame_time)
{
    float cost = 0;
    for (enum codec_format to = 0; to < FORMAT_COUNT; to++) {
        if (to != from && formats >> to & 1) {
            cost += admission->frame_cost[from][to];
            listeners--;
        }
    }
    return (cost + (float)listeners * admission->frame_cost[from][from]) / (float)frame_time;
}

void admission_enter(struct admission *admission, float charge)
{
    admission->spurts++;
    admission->charged += charge;
}

void admission_leave(struct admission *admission, float charge)
{
    admission->charged -= charge;
    if (!--admission->spurts)
        admission->charged = 0; /* rounding errors end here */
}

void admission_measure(struct admission *admission, const struct batcher *batcher, nanos busy,
                       nanos elapsed)
{
    float expected = 0;
    for (enum codec_format from = 0; from < FORMAT_COUNT; from++) {
        for (enum codec_format to = 0; to < FORMAT_COUNT; to++) {
            const uint64_t frames = batcher->frames[from][to] - admission->frames_seen[from][to];
            expected += (float)frames * admission->frame_cost[from][to];
            admission->frames_seen[from][to] += frames;
        }
    }
    if (elapsed > 0)
        admission->excess +=
            SMOOTHING * (((float)busy - expected) / (float)elapsed - admission->excess);
}
