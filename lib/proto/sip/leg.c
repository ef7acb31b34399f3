#include "lib/proto/sip/leg.h"

nta_leg_t *sip_leg_open(nta_agent_t *agent, const char *call_id, const char *from, const char *to,
                        nta_request_f *callback, void *context)
{
    su_home_t home[1] = {SU_HOME_INIT(home)};
    nta_leg_t *leg = nta_leg_tcreate(agent, callback, context, SIPTAG_CALL_ID_STR(call_id),
                                     SIPTAG_FROM_STR(su_sprintf(home, "<%s>", from)),
                                     SIPTAG_TO_STR(su_sprintf(home, "<%s>", to)), TAG_END());
    su_home_deinit(home);
    if (leg)
        nta_leg_tag(leg, NULL);
    return leg;
}

nta_leg_t *sip_leg_accept(nta_agent_t *agent, nta_incoming_t *transaction, const sip_t *request,
                          nta_request_f *callback, void *context)
{
    nta_leg_t *leg = nta_leg_tcreate(agent, callback, context, SIPTAG_CALL_ID(request->sip_call_id),
                                     SIPTAG_FROM(request->sip_to), SIPTAG_TO(request->sip_from),
                                     NTATAG_REMOTE_CSEQ(request->sip_cseq->cs_seq), TAG_END());
    if (!leg)
        return NULL;
    nta_incoming_tag(transaction, nta_leg_tag(leg, NULL));
    nta_leg_server_route(leg, request->sip_record_route, request->sip_contact);
    return leg;
}
