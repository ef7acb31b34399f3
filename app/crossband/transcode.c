#include "app/crossband/transcode.h"

#include <string.h>
#include <strings.h>

#include "base/log.h"
#include "base/options.h"
#include "base/util.h"
#include "codecs/amrwb/amrwb.h"
#include "lib/proto/audio/coding.h"

static const char usage[] =
    "usage: crossband transcode [--mode 0-8] [--engine E] [--isa I] IN OUT\n"
    "\n"
    "Converts between .wav (any rate in, 8 kHz out), .awb, .imbe and .tetra.\n";

struct transcode_request {
    const char *input, *output;
    unsigned mode, engine, isa;
};

static bool check_extension(const char *path, struct error *error)
{
    const char *extension = strrchr(path, '.');
    return (extension && strcasecmp(extension, ".wav") == 0) ||
           frame_file_format(path) != FORMAT_COUNT ||
           failure(error, "%s: the name must end in .wav, .awb, .imbe or .tetra", path);
}

/* Returns as options_read does. */
static int read_arguments(struct transcode_request *request, int argc, char **argv)
{
    const struct option_rule rules[] = {
        {"mode", "0-8", "the AMR-WB mode to encode; the default is 2, 12.65 kbit/s",
         .most = AMRWB_MODES - 1, .whole = &request->mode},
        {"engine", "E", "for AMR-WB: vector (the default) or reference", .most = ENGINE_COUNT - 1,
         .names = codec_engine_names, .choice = &request->engine},
        {"isa", "I", "baseline, avx2 or avx512; the default is the CPU's widest",
         .most = ISA_COUNT - 1, .names = codec_isa_names, .choice = &request->isa},
        {0},
    };
    const char *files[2] = {0};
    const int status = options_read_operands(usage, rules, files, ARRAY_SIZE(files), argc, argv);
    if (status != OPTIONS_READ)
        return status;
    request->input = files[0];
    request->output = files[1];
    struct error error;
    const bool good = request->output ? check_extension(request->input, &error) &&
                                            check_extension(request->output, &error)
                                      : failure(&error, "name one input file and one output file");
    return good ? OPTIONS_READ : options_refuse(&error);
}

static bool read_input(struct clip *clip, const struct transcode_request *request,
                       struct error *error)
{
    if (frame_file_format(request->input) == FORMAT_COUNT)
        return clip_read(clip, request->input, CODEC_RATE, error);
    struct frame_list list;
    if (!frame_list_read(&list, request->input, error))
        return false;
    const struct codec *decoder = codec_select(list.format, request->engine, request->isa).decoder;
    const bool done = coding_decode(clip, decoder, &list, error);
    frame_list_free(&list);
    return done;
}

static bool write_output(const struct clip *clip, const struct transcode_request *request,
                         struct error *error)
{
    const enum codec_format format = frame_file_format(request->output);
    if (format == FORMAT_COUNT)
        return clip_write(clip, request->output, error);
    const struct codec_pair pair = codec_select(format, request->engine, request->isa);
    /* Draining the decoder's delay too makes the file decode to the last sample of the input. */
    const struct encoding encoding = {pair.encoder, format, request->mode,
                                      pair.decoder->delay_samples};
    struct frame_list list;
    const bool done = coding_encode(&list, clip, &encoding, error) &&
                      frame_list_write(&list, request->output, error);
    frame_list_free(&list);
    return done;
}

static bool transcode(const struct transcode_request *request, struct error *error)
{
    if (!codec_check_isa(request->isa, error))
        return false;
    codec_prepare_thread();
    struct clip clip = {0};
    const bool done = read_input(&clip, request, error) && write_output(&clip, request, error);
    clip_free(&clip);
    return done;
}

int transcode_command(int argc, char **argv)
{
    struct transcode_request request = {.mode = AMRWB_12K65, .isa = codec_best_isa()};
    const int status = read_arguments(&request, argc, argv);
    if (status != OPTIONS_READ)
        return status;
    struct error error;
    if (transcode(&request, &error))
        return EXIT_DONE;
    log_error("%s", error.text);
    return EXIT_FAILED;
}
