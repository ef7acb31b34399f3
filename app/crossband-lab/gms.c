#include "app/crossband-lab/gms.h"

#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/options.h"
#include "base/text.h"
#include "lib/control/config/parse.h"
#include "lib/lab/gms/gms.h"

#define SPACES " \t\r\n"

enum { LONGEST_DELAY = 365 * 24 * 3600 };

static const char usage[] =
    "usage: crossband-lab gms [--folder FOLDER] [--port N] [--tcp]\n\n"
    "Runs a GMS and its KMS on 127.0.0.1, and prints the sections that point a gateway at them.\n"
    "The gateway's identity must be " LAB_GMS_CLIENT ". Any group that it asks for gets a\n"
    "random GMK. It takes commands on standard input, one a line, until quit or a signal.\n"
    "GROUP is an MCPTT ID, or * for all.\n\n"
    "  rotate GROUP [SECONDS]   a new GMK, active after so long\n"
    "  revoke GROUP             revokes the newest GMK\n"
    "  regroup GROUP [ID]       joins a temporary group, or without an ID leaves it\n"
    "  protect GROUP yes|no     changes protect-media in the group document\n"
    "  misbehave FAULT          of the GMS\n"
    "  misbehave-kms FAULT      of the KMS\n"
    "  faults                   lists them\n"
    "  status, help, quit\n";

static void print_faults(FILE *out)
{
    fputs("Faults of the GMS:", out);
    for (enum gms_fault fault = 0; fault < GMS_FAULT_COUNT; fault++)
        fprintf(out, "%s%s", fault % 5 ? " " : "\n  ", gms_fault_names[fault]);
    fputs("\nFaults of the KMS:\n  down wrong-certificate", out);
    for (enum kms_fault fault = 0; fault < KMS_FAULT_COUNT; fault++)
        fprintf(out, "%s%s", fault % 6 ? " " : "\n  ", kms_fault_name(fault));
    fputc('\n', out);
}

static bool change_group(struct lab_gms *gms, const char *verb, const char *group, const char *more,
                         struct error *error)
{
    const char *id = strcmp(group, "*") ? group : NULL;
    uint64_t delay = 0;
    if (id && (!strchr(id, ':') || strlen(id) >= GROUP_ID_MAX))
        return failure(error,
                       "expected a command of those that help lists, and a group's MCPTT ID");
    if (!strcmp(verb, "rotate") && (!*more || text_to_number(more, LONGEST_DELAY, &delay)))
        lab_gms_rotate(
            gms, id, (struct lab_rotation){.activation = delay ? time(NULL) + (int64_t)delay : 0});
    else if (!strcmp(verb, "revoke") && !*more)
        lab_gms_revoke(gms, id);
    else if (!strcmp(verb, "regroup") && (!*more || strchr(more, ':')))
        lab_gms_regroup(gms, id, more, NULL);
    else if (!strcmp(verb, "protect") && (!strcmp(more, "yes") || !strcmp(more, "no")))
        lab_gms_protect(gms, id, !strcmp(more, "yes"));
    else
        return failure(error, "there is no such command; help lists them");
    return true;
}

static bool obey(struct lab_gms *gms, const char *const words[3], struct error *error)
{
    if (!strcmp(words[0], "help")) {
        fputs(usage, stdout);
    } else if (!strcmp(words[0], "faults")) {
        print_faults(stdout);
    } else if (!strcmp(words[0], "status")) {
        const struct lab_gms_record record = lab_gms_record(gms);
        printf("subscriptions %u, renewals %u, CSKs %u, documents %u, NOTIFYs answered %u\n",
               record.subscriptions, record.renewals, record.csks, record.documents,
               record.notifications);
    } else if (!strcmp(words[0], "misbehave-kms")) {
        return lab_gms_misbehave_kms(gms, words[1], error);
    } else if (!strcmp(words[0], "misbehave")) {
        const int fault = parse_choice_index(gms_fault_names, GMS_FAULT_COUNT, words[1]);
        if (fault < 0)
            return failure(error, "the GMS has no fault named %s", words[1]);
        lab_gms_misbehave(gms, fault);
    } else {
        return change_group(gms, words[0], words[1], words[2], error);
    }
    return true;
}

static void take_commands(struct lab_gms *gms)
{
    char line[1024];
    while (fflush(stdout), fgets(line, sizeof(line), stdin)) {
        const char *words[3];
        char *rest;
        for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
            const char *word = strtok_r(i ? NULL : line, SPACES, &rest);
            words[i] = word ? word : "";
        }
        struct error error;
        if (!strcmp(words[0], "quit"))
            return;
        if (*words[0] && obey(gms, words, &error))
            puts("ok");
        else if (*words[0])
            log_error("%s", error.text);
    }
    pause(); /* with no input it still serves */
}

int gms_main(int argc, char **argv)
{
    struct lab_gms_settings settings = {.folder = "."};
    unsigned port = 0;
    bool tcp = false;
    const struct option_rule rules[] = {
        {"folder", "FOLDER", "the gateway's configuration folder, for the lab-* files (.)",
         .text = &settings.folder},
        {"port", "N", "for SIP; XCAP and the KMS take the next two (any that are free)",
         .most = UINT16_MAX - 2, .whole = &port},
        {"tcp", NULL, "SIP without TLS", .flag = &tcp},
        {0},
    };
    const int status = options_read(usage, rules, NULL, argc, argv);
    if (status != OPTIONS_READ)
        return status;
    settings.port = port;
    settings.transport = tcp ? SIP_OVER_TCP : SIP_OVER_TLS;
    struct error error;
    signal(SIGPIPE, SIG_IGN);
    mkdir(settings.folder, 0777);
    struct lab_gms *gms = lab_gms_start(&settings, &error);
    if (!gms) {
        log_error("%s", error.text);
        return EXIT_FAILED;
    }
    char *sections = lab_gms_sections(gms, NULL, NULL);
    fputs(sections, stdout);
    free(sections);
    take_commands(gms);
    lab_gms_stop(gms);
    return EXIT_DONE;
}
