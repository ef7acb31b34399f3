#include "app/crossband-lab/interruption.h"

#include <signal.h>

#include "base/util.h"

static volatile sig_atomic_t interruption;

static void note_interruption(int signal_number)
{
    interruption = signal_number;
}

void interruption_catch(void)
{
    static const int endings[] = {SIGINT, SIGTERM, SIGHUP, SIGPIPE};
    for (size_t i = 0; i < ARRAY_SIZE(endings); i++)
        signal(endings[i], note_interruption);
}

bool interruption_has_come(void)
{
    return interruption;
}

bool interruption_allows(struct error *error)
{
    return !interruption || failure(error, "interrupted");
}
