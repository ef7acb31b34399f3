#include "lib/proto/audio/clip.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <samplerate.h>
#include <sndfile.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/util.h"

enum { BLOCK = 4096, FULL_SCALE = 32768 };

bool clip_create(struct clip *clip, size_t count, unsigned rate, struct error *error)
{
    *clip = (struct clip){0};
    float *samples = calloc(count + 1, sizeof(float));
    if (!samples)
        return failure(error, "no memory for %zu samples", count);
    *clip = (struct clip){samples, count, rate};
    return true;
}

void clip_free(struct clip *clip)
{
    free(clip->samples);
    *clip = (struct clip){0};
}

bool clip_resample(struct clip *out, const struct clip *in, unsigned rate, struct error *error)
{
    if (!clip_create(out, ((uint64_t)in->count * rate + in->rate - 1) / in->rate, rate, error))
        return false;
    if (rate == in->rate) {
        memcpy(out->samples, in->samples, in->count * sizeof(float));
        return true;
    }
    SRC_DATA data = {
        .data_in = in->samples,
        .input_frames = (long)in->count,
        .data_out = out->samples,
        .output_frames = (long)out->count,
        .src_ratio = (double)rate / in->rate,
    };
    /* The faster converters would dull the top of the telephone band. */
    const int status = src_simple(&data, SRC_SINC_BEST_QUALITY, 1);
    if (status == 0)
        return true;
    clip_free(out);
    return failure(error, "cannot resample from %u to %u Hz: %s", in->rate, rate,
                   src_strerror(status));
}

/* Fills `mono`, and shortens it if the file ends before its header says. */
static bool read_mixed_down(SNDFILE *file, int channels, struct clip *mono, struct error *error)
{
    float block[BLOCK];
    size_t done = 0;
    while (done < mono->count) {
        const size_t wanted = MIN(mono->count - done, (size_t)(BLOCK / channels));
        const sf_count_t got = sf_readf_float(file, block, (sf_count_t)wanted);
        if (got <= 0)
            break;
        for (sf_count_t n = 0; n < got; n++, done++) {
            float sum = 0;
            for (int channel = 0; channel < channels; channel++)
                sum += block[n * channels + channel];
            if (!isfinite(sum))
                return failure(error, "sample %zu is not a number", done);
            mono->samples[done] = fmaxf(-1, fminf(1, sum / channels)) * FULL_SCALE;
        }
    }
    mono->count = done;
    if (sf_error(file) != SF_ERR_NO_ERROR)
        return failure(error, "damaged after sample %zu: %s", done, sf_strerror(file));
    return done > 0 || failure(error, "holds no audio");
}

static bool read_at_own_rate(struct clip *clip, int descriptor, struct error *error)
{
    SF_INFO info = {0};
    SNDFILE *file = sf_open_fd(descriptor, SFM_READ, &info, SF_FALSE);
    if (!file)
        return failure(error, "not a WAV file that can be read: %s", sf_strerror(NULL));
    bool done = false;
    if (info.samplerate < CLIP_MIN_RATE || info.samplerate > CLIP_MAX_RATE)
        error_set(error, "its sample rate, %d Hz, is outside %d to %d Hz", info.samplerate,
                  CLIP_MIN_RATE, CLIP_MAX_RATE);
    else if (info.frames > (sf_count_t)CLIP_MAX_SECONDS * info.samplerate)
        error_set(error, "longer than the limit of %d seconds", CLIP_MAX_SECONDS);
    else
        done = clip_create(clip, (size_t)info.frames, (unsigned)info.samplerate, error) &&
               read_mixed_down(file, info.channels, clip, error);
    sf_close(file);
    return done;
}

bool clip_read(struct clip *clip, const char *path, unsigned rate, struct error *error)
{
    *clip = (struct clip){0};
    const int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0)
        return failure(error, "%s: %s", path, strerror(errno));
    struct clip original = {0};
    const bool done = read_at_own_rate(&original, descriptor, error) &&
                      clip_resample(clip, &original, rate, error);
    clip_free(&original);
    close(descriptor);
    return done || failure_in(error, "%s", path);
}

static bool write_samples(SNDFILE *file, const struct clip *clip, struct error *error)
{
    for (size_t first = 0; first < clip->count; first += BLOCK) {
        short block[BLOCK];
        const sf_count_t count = (sf_count_t)MIN(clip->count - first, (size_t)BLOCK);
        for (sf_count_t n = 0; n < count; n++)
            block[n] = (short)lrintf(fmaxf(INT16_MIN, fminf(INT16_MAX, clip->samples[first + n])));
        if (sf_write_short(file, block, count) != count)
            return failure(error, "%s", sf_strerror(file));
    }
    return true;
}

static bool write_wav(const struct clip *clip, int descriptor, struct error *error)
{
    SF_INFO info = {
        .samplerate = (int)clip->rate,
        .channels = 1,
        .format = SF_FORMAT_WAV | SF_FORMAT_PCM_16,
    };
    SNDFILE *file = sf_open_fd(descriptor, SFM_WRITE, &info, SF_FALSE);
    if (!file)
        return failure(error, "%s", sf_strerror(NULL));
    const bool written = write_samples(file, clip, error);
    const int status = sf_close(file);
    return written && (status == 0 || failure(error, "%s", sf_error_number(status)));
}

bool clip_write(const struct clip *clip, const char *path, struct error *error)
{
    const int descriptor = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
    if (descriptor < 0)
        return failure(error, "%s: cannot be written: %s", path, strerror(errno));
    bool done = write_wav(clip, descriptor, error);
    if (close(descriptor) != 0 && done)
        done = failure(error, "%s", strerror(errno));
    return done || failure_in(error, "%s: cannot be written", path);
}
