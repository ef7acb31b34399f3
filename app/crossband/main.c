#include "base/secret.h"
#include "base/subcommand.h"

static const struct subcommand subcommands[] = {
    {0},
};

int main(int argc, char **argv)
{
    secret_protect_process();
    return subcommand_dispatch(
        "crossband", "Joins MCPTT phones and P25 or TETRA radios in encrypted group calls.",
        subcommands, argc, argv);
}
