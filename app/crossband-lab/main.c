#include "app/crossband-lab/demo.h"
#include "base/subcommand.h"

static const struct subcommand subcommands[] = {
    {"demo", demo_main, "carries speech from a phone to a radio and back through the daemon"},
    {0},
};

int main(int argc, char **argv)
{
    return subcommand_dispatch("crossband-lab",
                               "Plays the far ends of a gateway: phones, radios and their servers.",
                               subcommands, argc, argv);
}
