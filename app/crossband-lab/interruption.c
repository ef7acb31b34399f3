#include "app/crossband-lab/interruption.h"

#include <signal.h>

#include "base/util.h"

static volatile sig_atomic_t interruption;

static void note_interruption(int signal_number)
{
    interruption = signal_number;
}

void catch_interruptions(void)
{
    static const int endings[] = {SIGINT, SIGTERM, SIGHUP, SIGPIPE};
    for (size_t i = 0; i < ARRAY_SIZE(endings); i++)
        signal(endings[i], note_interruption);
}

bool interrupted(void)
{
    return interruption;
}

bool may_go_on(struct error *error)
{
    return !interruption || failure(error, "interrupted");
}
