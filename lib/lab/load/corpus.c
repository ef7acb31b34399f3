#include "lib/lab/load/corpus.h"

#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/util.h"
#include "codecs/amrwb/amrwb.h"
#include "lib/lab/voice.h"

#define TEST_DATA "/usr/share/pocketsphinx/test/data/"

enum { HIGHER_RATE = AMRWB_RATE * 5 / 4, MIN_SAMPLES = AMRWB_RATE };

/* Takes `more`, and keeps what fits in `limit` samples. */
static void append(struct clip *clip, struct clip *more, size_t limit)
{
    const size_t count = MIN(more->count, limit - clip->count);
    clip->samples =
        memory_checked(reallocarray(clip->samples, clip->count + count + 1, sizeof(float)));
    memcpy(clip->samples + clip->count, more->samples, count * sizeof(float));
    clip->count += count;
    clip_free(more);
}

static int is_wav(const struct dirent *entry)
{
    const char *extension = strrchr(entry->d_name, '.');
    return *entry->d_name != '.' && extension && !strcasecmp(extension, ".wav");
}

static bool read_folder(struct clip *clip, const char *folder, size_t limit, struct error *error)
{
    struct dirent **entries;
    const int count = scandir(folder, &entries, is_wav, alphasort);
    if (count < 0)
        return failure(error, "%s: %s", folder, strerror(errno));
    bool good = true;
    for (int i = 0; i < count; i++) {
        char path[PATH_MAX];
        snprintf(path, sizeof(path), "%s/%s", folder, entries[i]->d_name);
        free(entries[i]);
        struct clip recording;
        if (good && clip->count < limit && (good = clip_read(&recording, path, AMRWB_RATE, error)))
            append(clip, &recording, limit);
    }
    free(entries);
    return good;
}

static bool read_recordings(struct clip *clip, const char *folder, size_t limit,
                            struct error *error)
{
    if (folder)
        return read_folder(clip, folder, limit, error) &&
               (clip->count >= MIN_SAMPLES ||
                failure(error, "%s: its WAV files hold less than a second of sound", folder));
    return (read_folder(clip, TEST_DATA "librivox", limit, error) &&
            read_folder(clip, TEST_DATA "cards", limit, error)) ||
           failure_in(error, "name a folder of WAV files, or install pocketsphinx-testdata");
}

static bool add_higher_voices(struct clip *clip, size_t limit, struct error *error)
{
    if (clip->count == limit)
        return true;
    const struct clip quick = {clip->samples, clip->count, HIGHER_RATE};
    struct clip higher;
    if (!clip_resample(&higher, &quick, AMRWB_RATE, error))
        return false;
    append(clip, &higher, limit);
    return true;
}

static bool encode(struct corpus *corpus, enum codec_format format, const struct clip *clip,
                   nanos longest, struct error *error)
{
    struct frame_list once, *coded = &corpus->coded[format];
    if (!voice_encode(&once, clip, &(struct voice_coding){format, .mode = AMRWB_12K65}, error))
        return false;
    corpus->starts[format] = once.count;
    const size_t count = once.count + (size_t)(longest / corpus_frame_time(format));
    const bool made = frame_list_create(coded, format, count, error);
    for (size_t i = 0; i < coded->count; i++)
        coded->frames[i] = once.frames[i % once.count];
    frame_list_free(&once);
    return made;
}

bool corpus_load(struct corpus *corpus, const struct corpus_config *config, struct error *error)
{
    *corpus = (struct corpus){.clip.rate = AMRWB_RATE};
    const size_t enough = (size_t)(config->enough / SECOND + 1) * AMRWB_RATE;
    struct clip narrow = {0};
    const bool good = read_recordings(&corpus->clip, config->folder,
                                      MIN(enough, CORPUS_MAX_SECONDS * AMRWB_RATE), error) &&
                      add_higher_voices(&corpus->clip, enough, error) &&
                      clip_resample(&narrow, &corpus->clip, CODEC_RATE, error) &&
                      encode(corpus, FORMAT_AMRWB, &corpus->clip, config->longest, error) &&
                      encode(corpus, FORMAT_IMBE, &narrow, config->longest, error) &&
                      encode(corpus, FORMAT_TETRA, &narrow, config->longest, error);
    clip_free(&narrow);
    if (!good)
        corpus_free(corpus);
    return good;
}

void corpus_free(struct corpus *corpus)
{
    clip_free(&corpus->clip);
    for (enum codec_format format = 0; format < FORMAT_COUNT; format++)
        frame_list_free(&corpus->coded[format]);
}

struct frame_list corpus_excerpt(const struct corpus *corpus, enum codec_format format,
                                 double place, size_t count)
{
    const size_t start = (size_t)(place * (double)corpus->starts[format]);
    return (struct frame_list){corpus->coded[format].frames + start, count, format};
}
