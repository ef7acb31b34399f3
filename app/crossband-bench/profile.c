#include "app/crossband-bench/profile.h"

#include <string.h>

#include "base/util.h"
#include "codecs/codec.h"

struct codec_pair __real_codec_select(enum codec_format format, enum codec_engine engine,
                                      enum codec_isa isa);
struct codec_pair __wrap_codec_select(enum codec_format format, enum codec_engine engine,
                                      enum codec_isa isa);

typedef void codec_run(const struct codec_job *jobs, unsigned count);

static struct {
    bool running;
    nanos mark, clock_cost, stages[STAGE_COUNT];
    codec_run *real[FORMAT_COUNT][STAGE_REST];
    struct codec timed[FORMAT_COUNT][STAGE_REST];
} profile;

static void charge(enum profile_stage stage)
{
    const nanos now = clock_read(CLOCK_THREAD_CPUTIME_ID);
    profile.stages[stage] += now - profile.mark - profile.clock_cost;
    profile.mark = now;
}

static void run_timed(enum codec_format format, enum profile_stage stage,
                      const struct codec_job *jobs, unsigned count)
{
    if (profile.running)
        charge(STAGE_REST);
    profile.real[format][stage](jobs, count);
    if (profile.running)
        charge(stage);
}

#define TIMED(name, format, stage)                                                                 \
    static void name(const struct codec_job *jobs, unsigned count)                                 \
    {                                                                                              \
        run_timed(format, stage, jobs, count);                                                     \
    }

TIMED(decode_amrwb, FORMAT_AMRWB, STAGE_DECODER)
TIMED(encode_amrwb, FORMAT_AMRWB, STAGE_ENCODER)
TIMED(decode_imbe, FORMAT_IMBE, STAGE_DECODER)
TIMED(encode_imbe, FORMAT_IMBE, STAGE_ENCODER)
TIMED(decode_tetra, FORMAT_TETRA, STAGE_DECODER)
TIMED(encode_tetra, FORMAT_TETRA, STAGE_ENCODER)

static const struct codec *timed_copy(const struct codec *codec, enum codec_format format,
                                      enum profile_stage stage)
{
    static codec_run *const runs[FORMAT_COUNT][STAGE_REST] = {
        [FORMAT_AMRWB] = {decode_amrwb, encode_amrwb},
        [FORMAT_IMBE] = {decode_imbe, encode_imbe},
        [FORMAT_TETRA] = {decode_tetra, encode_tetra},
    };
    profile.real[format][stage] = codec->run;
    profile.timed[format][stage] = *codec;
    profile.timed[format][stage].run = runs[format][stage];
    return &profile.timed[format][stage];
}

/* The latest choice for a format holds for all, and the calls of one run all choose alike. */
struct codec_pair __wrap_codec_select(enum codec_format format, enum codec_engine engine,
                                      enum codec_isa isa)
{
    const struct codec_pair pair = __real_codec_select(format, engine, isa);
    return (struct codec_pair){timed_copy(pair.decoder, format, STAGE_DECODER),
                               timed_copy(pair.encoder, format, STAGE_ENCODER)};
}

void profile_start(void)
{
    enum { READINGS = 32 };
    memset(profile.stages, 0, sizeof(profile.stages));
    profile.clock_cost = NEVER;
    profile.mark = clock_read(CLOCK_THREAD_CPUTIME_ID);
    for (unsigned i = 0; i < READINGS; i++) {
        const nanos now = clock_read(CLOCK_THREAD_CPUTIME_ID);
        profile.clock_cost = MIN(profile.clock_cost, now - profile.mark);
        profile.mark = now;
    }
    profile.running = true;
}

void profile_stop(nanos stages[STAGE_COUNT])
{
    charge(STAGE_REST);
    profile.running = false;
    memcpy(stages, profile.stages, sizeof(profile.stages));
}
