#include "app/crossband/transcode.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/text.h"
#include "base/util.h"
#include "codecs/amrwb/amrwb.h"
#include "lib/audio/coding.h"

static const char usage[] =
    "usage: crossband transcode [--mode 0-8] [--engine E] [--isa I] IN OUT\n"
    "\n"
    "Converts between .wav (any rate in, 8 kHz out), .awb, .imbe and .tetra.\n"
    "  --mode    the AMR-WB mode to encode; the default is 2, 12.65 kbit/s\n"
    "  --engine  for AMR-WB: vector (the default) or reference\n"
    "  --isa     baseline, avx2 or avx512; the default is the widest that this CPU has\n";

struct request {
    const char *input, *output;
    unsigned mode;
    enum codec_engine engine;
    enum codec_isa isa;
    bool help;
};

static int find_name(const char *name, const char *const *names, int count)
{
    for (int n = 0; n < count; n++)
        if (strcasecmp(name, names[n]) == 0)
            return n;
    return count;
}

static bool take_option(struct request *request, int option, const char *word, struct error *error)
{
    uint64_t mode;
    switch (option) {
    case 'm':
        if (!text_to_number(optarg, AMRWB_MODES - 1, &mode))
            return failure(error, "--mode must be 0 to 8, not \"%s\"", optarg);
        request->mode = (unsigned)mode;
        return true;
    case 'e':
        request->engine = find_name(optarg, codec_engine_names, ENGINE_COUNT);
        return request->engine != ENGINE_COUNT ||
               failure(error, "--engine must be vector or reference, not \"%s\"", optarg);
    case 'i':
        request->isa = find_name(optarg, codec_isa_names, ISA_COUNT);
        return request->isa != ISA_COUNT ||
               failure(error, "--isa must be baseline, avx2 or avx512, not \"%s\"", optarg);
    case 'h':
        request->help = true;
        return true;
    case ':':
        return failure(error, "%s needs a value", word);
    default:
        return optopt ? failure(error, "unknown option -%c", optopt)
                      : failure(error, "unknown option %s", word);
    }
}

static bool check_extension(const char *path, struct error *error)
{
    const char *extension = strrchr(path, '.');
    return (extension && strcasecmp(extension, ".wav") == 0) ||
           frame_file_format(path) != FORMAT_COUNT ||
           failure(error, "%s: the name must end in .wav, .awb, .imbe or .tetra", path);
}

static bool parse_arguments(struct request *request, int argc, char **argv, struct error *error)
{
    static const struct option options[] = {
        {"mode", required_argument, NULL, 'm'},
        {"engine", required_argument, NULL, 'e'},
        {"isa", required_argument, NULL, 'i'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    optind = 0;
    for (int option; (option = getopt_long(argc, argv, ":h", options, NULL)) != -1;)
        if (!take_option(request, option, argv[optind - 1], error))
            return false;
    if (request->help)
        return true;
    if (argc - optind != 2)
        return failure(error, "name one input file and one output file");
    request->input = argv[optind];
    request->output = argv[optind + 1];
    return check_extension(request->input, error) && check_extension(request->output, error);
}

static bool read_input(struct clip *clip, struct pitch_hint **hints, const struct request *request,
                       struct error *error)
{
    if (frame_file_format(request->input) == FORMAT_COUNT)
        return clip_read(clip, request->input, CODEC_RATE, error);
    struct frame_list list;
    if (!frame_list_read(&list, request->input, error))
        return false;
    const struct codec *decoder = codec_select(list.format, request->engine, request->isa).decoder;
    const bool done = clip_decode(clip, hints, decoder, &list, error);
    frame_list_free(&list);
    return done;
}

static bool write_output(const struct clip *clip, const struct pitch_hint *hints,
                         const struct request *request, struct error *error)
{
    const enum codec_format format = frame_file_format(request->output);
    if (format == FORMAT_COUNT)
        return clip_write(clip, request->output, error);
    const struct codec_pair pair = codec_select(format, request->engine, request->isa);
    /* Draining the decoder's delay too makes the file decode to the last sample of the input. */
    const struct encoding encoding = {pair.encoder, format, request->mode, hints,
                                      pair.decoder->delay_samples};
    struct frame_list list;
    const bool done = clip_encode(&list, clip, &encoding, error) &&
                      frame_list_write(&list, request->output, error);
    frame_list_free(&list);
    return done;
}

static bool transcode(const struct request *request, struct error *error)
{
    if (request->isa > codec_best_isa())
        return failure(error, "this CPU has no %s; its widest is %s", codec_isa_names[request->isa],
                       codec_isa_names[codec_best_isa()]);
    codec_prepare_thread();
    struct clip clip = {0};
    struct pitch_hint *hints = NULL;
    const bool done =
        read_input(&clip, &hints, request, error) && write_output(&clip, hints, request, error);
    free(hints);
    clip_free(&clip);
    return done;
}

static void report(const struct error *error)
{
    char text[4 * sizeof(error->text)];
    text_printable(text, sizeof(text), error->text);
    fprintf(stderr, "crossband transcode: %s\n", text);
}

int transcode_command(int argc, char **argv)
{
    struct request request = {.mode = AMRWB_12K65, .isa = codec_best_isa()};
    struct error error;
    if (!parse_arguments(&request, argc, argv, &error)) {
        report(&error);
        fputs(usage, stderr);
        return EXIT_USAGE;
    }
    if (request.help) {
        fputs(usage, stdout);
    } else if (!transcode(&request, &error)) {
        report(&error);
        return EXIT_FAILED;
    }
    return EXIT_DONE;
}
