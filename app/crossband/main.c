#include "app/crossband/gateway.h"
#include "app/crossband/mikey.h"
#include "app/crossband/transcode.h"
#include "base/secret.h"
#include "base/subcommand.h"

static const struct subcommand subcommands[] = {
    {"run", gateway_run_command, "run the gateway"},
    {"check", gateway_check_command, "validate a configuration and its keys, and examine the host"},
    {"replay", gateway_replay_command, "run a capture through the gateway, on its own clock"},
    {"transcode", transcode_command, "convert between .wav, .awb, .imbe and .tetra"},
    {"mikey", mikey_command, "verify and open a MIKEY-SAKKE I_MESSAGE"},
    {0},
};

int main(int argc, char **argv)
{
    secret_protect_process();
    return subcommand_dispatch(
        "crossband", "Joins MCPTT phones and P25 or TETRA radios in encrypted group calls.",
        subcommands, argc, argv);
}
