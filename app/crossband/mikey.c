#include "app/crossband/mikey.h"

#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <jansson.h>

#include "base/file.h"
#include "base/options.h"
#include "base/secret.h"
#include "base/text.h"
#include "base/util.h"
#include "keys/kms/saved.h"
#include "keys/mikey/mikey.h"

enum {
    SHOW_SECRETS = OPTIONS_FIRST_LONG,
    KMS_FILE_LIMIT = 256,
    MESSAGE_FILE_MAX = 16 * MIKEY_MESSAGE_MAX, /* as spaced hex in UTF-32 */
};

static const char usage[] =
    "usage: crossband mikey --kms FILE... --to URI --from URI [--show-secrets] MESSAGE\n"
    "\n"
    "Verifies and opens a MIKEY-SAKKE I_MESSAGE, and describes its key in JSON.\n"
    "\n"
    "  MESSAGE         a file in hex, base64 or binary; - for standard input; or the text itself\n"
    "  --kms FILE      a saved KMS response or certificate; repeat it for the certificates of\n"
    "                  both parties' KMSs and for the recipient's key set\n"
    "  --to URI        the recipient\n"
    "  --from URI      who must have signed it\n"
    "  --show-secrets  print the key and its RAND too\n"
    "  --quirk NAME    allow a vendor's departure from the standard: short-signed-range,\n"
    "                  hex-signing-uid, hex-sealing-uid, clear-parameters, ignore-status or\n"
    "                  unix-key-periods\n";

struct arguments {
    const char *kms_files[KMS_FILE_LIMIT];
    size_t kms_file_count;
    struct mikey_expectation expected;
    const char *message;
    bool show_secrets, help;
};

static bool add_kms_file(struct arguments *arguments, const char *path, struct error *error)
{
    if (arguments->kms_file_count == KMS_FILE_LIMIT)
        return failure(error, "more than %d KMS files", KMS_FILE_LIMIT);
    arguments->kms_files[arguments->kms_file_count++] = path;
    return true;
}

static bool take_option(struct arguments *arguments, int option, char **argv, struct error *error)
{
    switch (option) {
    case 'k':
        return add_kms_file(arguments, optarg, error);
    case 't':
        arguments->expected.responder = optarg;
        return true;
    case 'f':
        arguments->expected.initiator = optarg;
        return true;
    case SHOW_SECRETS:
        arguments->show_secrets = true;
        return true;
    case 'q':
        return mikey_quirks_from_text(optarg, &arguments->expected.quirks, error);
    case 'h':
        arguments->help = true;
        return true;
    default:
        return options_explain(option, argv, error);
    }
}

static bool parse_arguments(int argc, char **argv, struct arguments *arguments, struct error *error)
{
    static const struct option options[] = {
        {"kms", required_argument, NULL, 'k'},
        {"to", required_argument, NULL, 't'},
        {"from", required_argument, NULL, 'f'},
        {"show-secrets", no_argument, NULL, SHOW_SECRETS},
        {"quirk", required_argument, NULL, 'q'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    enum { PLAIN_WORD = 1 }; /* what the leading "-" makes getopt_long return */
    optind = 0;
    bool in_kms_list = false, message_in_kms_list = false;
    for (int option; (option = getopt_long(argc, argv, "-:h", options, NULL)) != -1;) {
        if (option != PLAIN_WORD) {
            if (!take_option(arguments, option, argv, error))
                return false;
            in_kms_list = option == 'k';
            continue;
        }
        /* The last plain word is the message. Others can only be more files after a --kms. */
        if (arguments->message && !message_in_kms_list)
            return failure(error, "one MESSAGE at a time");
        if (arguments->message && !add_kms_file(arguments, arguments->message, error))
            return false;
        arguments->message = optarg;
        message_in_kms_list = in_kms_list;
    }
    if (!arguments->message && optind == argc - 1)
        arguments->message = argv[optind];
    const char *missing = !arguments->kms_file_count       ? "--kms"
                          : !arguments->expected.responder ? "--to"
                          : !arguments->expected.initiator ? "--from"
                          : !arguments->message            ? "MESSAGE"
                                                           : NULL;
    return arguments->help || !missing || failure(error, "%s is missing", missing);
}

/* No message is short, so a short word that names no file is a mistyped file name. */
static bool is_message_text(const char *argument)
{
    return strlen(argument) > NAME_MAX && access(argument, F_OK) != 0;
}

static uint8_t *read_message(const char *argument, size_t *size, struct error *error)
{
    if (is_message_text(argument))
        return mikey_decode(argument, strlen(argument), size, error);
    const char *path = strcmp(argument, "-") == 0 ? "/dev/stdin" : argument;
    size_t saved_size;
    uint8_t *saved = file_read(path, MESSAGE_FILE_MAX, &saved_size, error);
    if (!saved)
        return NULL;
    uint8_t *octets = mikey_decode(saved, saved_size, size, error);
    if (!octets)
        error_prefix(error, "%s", path);
    free(saved);
    return octets;
}

static json_t *json_id(uint32_t id)
{
    return json_sprintf("%08x", id);
}

static json_t *json_hex(const uint8_t *octets, size_t size)
{
    char hex[2 * MC_RAND_MAX + 1];
    text_to_hex(octets, size, hex);
    json_t *string = json_string(hex);
    explicit_bzero(hex, sizeof(hex));
    return string;
}

static json_t *api_time(int64_t time)
{
    return time ? json_integer(time) : json_null();
}

static json_t *json_name(const struct mikey_key *key)
{
    const char *text = key->text ? key->text : "";
    json_t *name = json_string(text);
    if (name)
        return name;
    char shown[1024];
    text_printable(shown, sizeof(shown), text);
    return json_string(shown);
}

static json_t *describe(const struct arguments *arguments, const struct mikey_message *message,
                        const struct mikey_key *key, int64_t now)
{
    const int64_t activation = key->activation ? key->activation : message->time;
    const bool expired = key->expiry && now >= key->expiry;
    const char *status = key->revoked       ? "revoked"
                         : expired          ? "expired"
                         : now < activation ? "pending"
                                            : "valid";
    json_t *groups = json_array();
    for (size_t i = 0; i < key->group_count; i++)
        json_array_append_new(groups, json_string(key->groups[i]));

    json_t *object = json_pack(
        "{ss so so ss sb sb sI sI so so so sb sb ss ss ss ss sb si}", "key_type",
        mikey_type_name(mikey_type_of(key->material.id)), "key_id", json_id(key->material.id),
        "csb_id", json_id(message->csb_id), "status", status, "revoked", key->revoked, "expired",
        expired, "message_time", (json_int_t)message->time, "activation_time",
        (json_int_t)activation, "expiry_time", api_time(key->expiry), "groups", groups, "text",
        json_name(key), "security_gateway", key->security_gateway, "key_parameters",
        key->has_parameters, "from", arguments->expected.initiator, "from_kms",
        message->initiator.kms_uri, "to", arguments->expected.responder, "to_kms",
        message->responder.kms_uri, "hidden_identities",
        message->initiator.hidden || message->responder.hidden, "roc_rate", (int)key->roc_rate);
    if (object && arguments->show_secrets) {
        json_object_set_new(object, "key", json_hex(key->material.key, MC_KEY_SIZE));
        json_object_set_new(object, "rand", json_hex(key->material.rand, key->material.rand_size));
    }
    return object;
}

static bool open_and_print(const struct arguments *arguments, struct key_ring *ring,
                           const struct mikey_message *message, struct error *error)
{
    const struct kms_trust trust = {.quirks = arguments->expected.quirks & QUIRKS_OF_A_KMS};
    struct mikey_key key;
    if (!kms_load_saved(ring, arguments->kms_files, arguments->kms_file_count, &trust, error) ||
        mikey_open(ring, message, &arguments->expected, &key, error) != MIKEY_OPENED)
        return false;
    json_t *description = describe(arguments, message, &key, time(NULL));
    mikey_key_clear(&key);
    const bool printed = json_dumpf(description, stdout, JSON_INDENT(2)) == 0 &&
                         putchar('\n') != EOF && fflush(stdout) == 0;
    json_decref(description);
    return printed || failure(error, "cannot write the result: %s", strerror(errno));
}

static bool run(const struct arguments *arguments, struct error *error)
{
    size_t size;
    uint8_t *octets = read_message(arguments->message, &size, error);
    struct key_ring *ring = key_ring_new();
    struct mikey_message message;
    const bool done = octets && (ring || failure(error, "out of memory")) &&
                      mikey_parse(octets, size, &message, error) &&
                      open_and_print(arguments, ring, &message, error);
    key_ring_free(ring);
    free(octets);
    return done;
}

int mikey_command(int argc, char **argv)
{
    struct arguments arguments = {0};
    struct error error;
    if (!parse_arguments(argc, argv, &arguments, &error)) {
        fprintf(stderr, "crossband mikey: %s\n%s", error.text, usage);
        return EXIT_USAGE;
    }
    if (arguments.help) {
        fputs(usage, stdout);
        return EXIT_DONE;
    }
    json_set_alloc_funcs(malloc, secret_release);
    if (run(&arguments, &error))
        return EXIT_DONE;
    fprintf(stderr, "crossband mikey: %s\n", error.text);
    return EXIT_FAILED;
}
