#include "app/crossbandctl/verbs.h"

#include "app/crossbandctl/identities.h"
#include "app/crossbandctl/live.h"
#include "app/crossbandctl/offer.h"
#include "app/crossbandctl/print.h"

void verb_print_result(const struct invocation *invocation, json_t *result)
{
    if (invocation->json)
        print_json(result);
    else
        print_result(result, invocation->verb->columns, stdout);
}

static bool run_counters(const struct invocation *invocation, struct error *error)
{
    const bool all = json_object_del(invocation->request, "all") == 0;
    json_t *counters = connection_ask(invocation->connection, invocation->request, error);
    if (!counters)
        return false;
    const char *name;
    json_t *value;
    void *next;
    json_object_foreach_safe (counters, next, name, value)
        if (!all && !invocation->json && !json_integer_value(value) &&
            strcmp(name, "packets_in") != 0)
            json_object_del(counters, name);
    verb_print_result(invocation, counters);
    json_decref(counters);
    return true;
}

#define SYSTEMS "SYSTEM is p25 or tetra."
#define FROM_INPUT "A lone - reads more settings from standard input, as lines of SETTING = VALUE."

const struct verb verbs[] = {
    {"status", "", .summary = "show the daemon's state, workers and ports"},
    {"top", "[--frames=N]", "watch talkers, levels and worker load",
     "It draws once a second, until Ctrl-C or for N frames.", .run = live_top},
    {"calls", "[--talking] [--silent]", "list calls, with their talkers and problems",
     "--talking keeps those with a spurt, and --silent those with a problem.",
     .columns = "name lmr state side talker unit duration level_db problem"},
    {"call show", "NAME", .summary = "show one call, its counters, and why it is silent"},
    {"counters", "[NAME] [--all]", "show the counters of the daemon, or of one call",
     "Those that are zero appear only with --all or --json.", .run = run_counters},
    {"events", "[--count=N]", "print spurts, drops and changes as they happen",
     "It runs until Ctrl-C, or for N events.", .run = live_events},
    {"capture", "NAME FILE [--count=N] [--seconds=N]", "write one call's packets to a pcap file",
     "They are as on the wire, so still encrypted. It runs until Ctrl-C or a limit.\n"
     "An earlier FILE is kept under another name: call.pcap becomes call.1.pcap.\n"
     "The FILE - is standard output, as for wireshark -k -i -.",
     .run = live_capture},

    {"offer",
     "NAME GROUP [FILE] [--side=SIDE] [--chat] [--implicit-request] [--carriage=HOW] "
     "[--mcptt-user=URI] [--lmr-user=URI] [--lmr-unit=N] [--first-to-answer]",
     "set up a call from an SDP offer",
     "FILE holds the offer of --side, which is mcptt or lmr; - is standard input. It prints the\n"
     "offer for the other side, or the answer if that side is fixed or with --chat. Without FILE\n"
     "it prints an offer for --side. Naming a user or a unit makes it a private call.",
     .run = offer_run},
    {"answer", "NAME FILE [--side=SIDE] [--mcptt-user=URI]", "give a call the answer to its offer",
     "It prints the answer for the side that offered first, if that is still due.",
     .run = offer_run},
    {"update", "NAME [FILE] [--side=SIDE] [--implicit-request] [--carriage=HOW] [--krr=FILE]",
     "offer again on one side of a call, or set that side up",
     "With FILE it prints the answer to that offer, and without it an offer of the gateway's.",
     .run = offer_run},
    {"delete", "NAME [--side=SIDE]", .summary = "end a call, or release one side of it"},

    {"group list", "", "list groups",
     .columns = "name origin mcptt_id mcptt_local lmr lmr_group lmr_local lmr_key"},
    {"group show", "NAME", .summary = "show a group's settings"},
    {"group add", "NAME SETTING=VALUE...", "add a group, until the daemon stops",
     .details = "The settings are those of a [group] section.\n" FROM_INPUT},
    {"group remove", "NAME", "remove a group, and end its call",
     .details = "One that is in the file returns at the next reload."},

    {"key list", "[GROUP]", "list keys, without their secrets",
     "With a group's name or MCPTT ID, it lists that group's GMKs.",
     .columns = "kind name id algorithm source group state activation expiry sln keyset"},
    {"key add", "KIND NAME SETTING=VALUE...", "add or replace a key, until the daemon stops",
     .details =
         "KIND is gmk, p25, srtp or spk, and the settings are those of that section.\n" FROM_INPUT
         "\nUse that for secrets, since other users can see a command line."},
    {"key remove", "NAME", "wipe a key",
     .details = "One that is in the key file returns at the next reload."},
    {"key revoke", "ID [GROUP]", "wipe a GMK, and refuse its ID from now on",
     .details =
         "ID is decimal, or hex after 0x. Without a group, it is revoked for every group, and\n"
         "some group must have it. The GROUP * does the same for an ID that none has yet.\n"
         "It takes effect at once, and answers when it is stored."},
    {"keyset", "NUMBER", "change over to another P25 keyset",
     .details = "Groups with lmr_key = sln:N use its keys from their next spurt."},
    {"zeroize", "KIND", "wipe every key of a kind: gmk, p25, srtp, spk or all",
     .details = "Stored copies go too, and no GMS is asked until gms refresh or a reload.\n"
                "The key file is left as it is, and a reload would read it again."},

    {"gms list", "[GROUP]", "list the keys of groups that have a GMS, and how fresh they are",
     .columns = "group gms subscription id source state sending activation expiry regrouped "
                "last_refresh last_error"},
    {"gms refresh", "[GROUP]", .summary = "ask for a group's keys and document now, or for all"},
    {"sip groups", "", "list the groups that SIP serves, and who is in their calls",
     .columns = "name mcptt lmr in_call emergency"},

    {"kms list", "", "list the KMSs, and how their keys stand",
     .columns = "name uri role users keyed_until last_refresh last_error"},
    {"kms refresh", "[NAME]", .summary = "fetch identity keys now, from one KMS or from all"},

    {"identity lookup", "SYSTEM WHO", "give a unit's MCPTT ID, or an ID's unit",
     .details = SYSTEMS},
    {"identity allocate", "SYSTEM MCPTT_ID", "give an MCPTT ID a unit of its own",
     .details = SYSTEMS},
    {"identity remove", "SYSTEM WHO", "free an allocated or imported unit", .details = SYSTEMS},
    {"identity list", "SYSTEM", "list the table of identities", SYSTEMS,
     .columns = "unit mcptt_id origin"},
    {"identity import", "SYSTEM FILE", "add the units and MCPTT IDs of a CSV file", SYSTEMS,
     .run = identities_import},
    {"identity export", "SYSTEM", "write the table of identities as CSV", SYSTEMS,
     .run = identities_export},

    {"relay queue", "[MCPTT_ID]", "list the key messages that wait, without their bodies",
     .columns = "id direction entity mcptt_id unit priority size state attempts expires detail"},
    {"relay results", "[MCPTT_ID]", "list what became of recent key messages",
     .columns = "id direction entity mcptt_id unit priority state attempts finished detail"},
    {"relay show", "ID", .summary = "show one key message, without its body"},
    {"relay send", "ENTITY TO BODY [--urgent] [--lifetime=SECONDS]",
     "queue a key message from a [kme] to a unit or an MCPTT ID",
     .details = "BODY is in hex. Other users can see a command line: an entity uses the socket."},
    {"relay retry", "[MCPTT_ID]", .summary = "try the key messages that wait again now"},
    {"relay cancel", "ID", .summary = "take a key message out of the queue"},

    {"reload", "", .summary = "read the configuration and keys again, all or nothing"},
    {"standby", "", .summary = "fall silent, and leave the addresses to another server"},
    {"active", "", .summary = "take the addresses over, and carry calls"},
    {0},
};
