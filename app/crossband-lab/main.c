#include "app/crossband-lab/demo.h"
#include "app/crossband-lab/gms.h"
#include "app/crossband-lab/keys.h"
#include "app/crossband-lab/load.h"
#include "base/subcommand.h"

static const struct subcommand subcommands[] = {
    {"demo", demo_main, "carries speech from a phone to a radio and back through the daemon"},
    {"load", load_main, "sends many calls through a gateway, and measures loss and latency"},
    {"gms", gms_main, "is a GMS and a KMS on loopback, which do as they are told"},
    {"keys", keys_main, "times a revocation, and a restart from stored keys"},
    {0},
};

int main(int argc, char **argv)
{
    return subcommand_dispatch("crossband-lab",
                               "Plays the far ends of a gateway: phones, radios and their servers.",
                               subcommands, argc, argv);
}
