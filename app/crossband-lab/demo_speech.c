#include "app/crossband-lab/demo_speech.h"

#include <signal.h>
#include <unistd.h>

#include "codecs/amrwb/amrwb.h"

#define LIBRIVOX "/usr/share/pocketsphinx/test/data/librivox/sense_and_sensibility_01_austen_64kb-"

static const struct {
    const char *recording, *sentence;
} lines[SIDE_COUNT] = {
    [SIDE_MCPTT] = {LIBRIVOX "0890.wav", "Engine four, this is dispatch. Smoke is showing from a "
                                         "house on Mill Road. Please respond."},
    [SIDE_LMR] = {LIBRIVOX "0920.wav", "Dispatch, this is engine four. We are on our way, and "
                                       "will be there in three minutes."},
};

static bool synthesise(struct clip *clip, const char *sentence, const struct lab_gateway *gateway,
                       struct error *error)
{
    const struct lab_path wav = lab_gateway_file(gateway, "espeak.wav");
    const char *const argv[] = {"espeak-ng", "-a", "60", "-w", wav.text, sentence, NULL};
    struct process speaker;
    if (!process_start(&speaker, argv, "/dev/null", "/dev/null", error))
        return failure(error, "there is no speech to send: name a WAV file, or install "
                              "pocketsphinx-testdata or espeak-ng");
    process_wait(&speaker, 30 * SECOND);
    if (process_stop(&speaker, SIGKILL, 0) != 0)
        return failure(error, "espeak-ng failed: name a WAV file instead");
    return clip_read(clip, wav.text, AMRWB_RATE, error);
}

bool demo_speech_find(struct clip *clip, const char **origin, enum side talker,
                      const char *user_path, const struct lab_gateway *gateway, struct error *error)
{
    if (user_path) {
        *origin = user_path;
        return clip_read(clip, user_path, AMRWB_RATE, error);
    }
    if (access(lines[talker].recording, R_OK) == 0) {
        *origin = "a LibriVox reading from pocketsphinx-testdata";
        return clip_read(clip, lines[talker].recording, AMRWB_RATE, error);
    }
    *origin = "espeak-ng";
    return synthesise(clip, lines[talker].sentence, gateway, error);
}
