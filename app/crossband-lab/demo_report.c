#include "app/crossband-lab/demo_report.h"

#include <limits.h>
#include <math.h>

#include "lib/lab/voice.h"
#include "lib/proto/audio/quality.h"

/* Clean speech scores about 0.9, a noisy recording 0.65, and ciphertext through a decoder 0.2. */
#define LEAST_STOI 0.55
#define LEVEL_TOLERANCE_DB 6.0

static const char *role_of(const struct actor *actor)
{
    return actor->station->type == &phone_type ? "phone" : "radio";
}

static bool save(const struct clip *clip, const char *folder, const struct actor *actor,
                 const char *verb, struct error *error)
{
    char path[PATH_MAX];
    snprintf(path, sizeof(path), "%s/%s-%s.wav", folder, role_of(actor), verb);
    return clip_write(clip, path, error);
}

void demo_report_heading(void)
{
    printf("\n%-16s %11s %12s %6s %9s %11s\n", "", "frames sent", "frames heard", "STOI", "level",
           "codec delay");
}

static bool judge(const struct demo_turn *turn, const struct clip *heard, struct error *error)
{
    struct speech_quality quality;
    if (!quality_measure(&quality, &turn->said, heard, error))
        return false;
    printf("%s to %-7s %11llu %12llu %6.2f %+6.1f dB %8.0f ms\n", role_of(turn->talker),
           role_of(turn->listener), (unsigned long long)turn->talker->station->figures.frames_sent,
           (unsigned long long)turn->listener->station->figures.frames_heard, quality.stoi,
           quality.level_db, quality.delay_ms);
    if (!(quality.stoi >= LEAST_STOI))
        return failure(error, "what the %s heard is not intelligible: its STOI is under %.2f",
                       role_of(turn->listener), LEAST_STOI);
    return fabs(quality.level_db) <= LEVEL_TOLERANCE_DB ||
           failure(error, "what the %s heard is more than %.0f dB from the level that was spoken",
                   role_of(turn->listener), LEVEL_TOLERANCE_DB);
}

bool demo_report_turn(const struct demo_turn *turn, const char *folder, struct error *error)
{
    struct frame_list frames = recording_join(&turn->listener->heard);
    struct clip heard = {0};
    const bool good =
        save(&turn->said, folder, turn->talker, "said", error) &&
        voice_decode(&heard, &frames, error) &&
        save(&heard, folder, turn->listener, "heard", error) &&
        (frames.count || failure(error, "the %s heard nothing", role_of(turn->listener))) &&
        judge(turn, &heard, error);
    clip_free(&heard);
    frame_list_free(&frames);
    return good;
}
