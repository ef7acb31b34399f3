/* The library accepts any number of connections. Those from no peer's address must not use up the
 * descriptors that the peers, the control socket and the state need. */
#include "lib/signal/sip/private.h"

/* After sip.h, which chooses the types of the callbacks' contexts. */
#include <sofia-sip/nta_tport.h>
#include <sofia-sip/tport.h>

#define SWEEP_PERIOD (100 * MILLISECOND)

enum { STRANGERS_KEPT = 32, BOTH_WAYS = 2 }; /* a few, so that a mistaken peer gets its 403 */

static void sweep(void *context)
{
    struct sip_service *sip = context;
    unsigned strangers = 0;
    for (tport_t *listener = tport_primaries(nta_agent_tports(sip->agent)); listener;
         listener = tport_next(listener)) {
        for (tport_t *connection = tport_secondary(listener), *next; connection;
             connection = next) {
            next = tport_next(connection);
            if (sip_is_from_a_peer(sip, tport_get_address(connection)) ||
                ++strangers <= STRANGERS_KEPT)
                continue;
            tport_shutdown(connection, BOTH_WAYS);
            sip->strangers++;
        }
    }
    timer_start(sip->daemon->loop, &sip->sweep_timer, SWEEP_PERIOD);
}

void sip_limit_strangers(struct sip_service *sip)
{
    sip->sweep_timer = (struct timer){.fire = sweep, .context = sip};
    sweep(sip);
}
