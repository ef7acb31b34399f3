#include "base/subcommand.h"

static const struct subcommand subcommands[] = {
    {0},
};

int main(int argc, char **argv)
{
    return subcommand_dispatch("crossband-lab",
                               "Plays the far ends of a gateway: phones, radios and their servers.",
                               subcommands, argc, argv);
}
