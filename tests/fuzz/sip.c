/* Whole SIP messages, one after another, to the daemon. This file stands in for the stack's
 * transports and for its matching, so nothing is sent: a response is for our oldest open request of
 * its method, and a To tag is the number of a dialog. */
#include "lib/control/b2bua/core/call.h"
#include "lib/control/sip/private.h"
#include "lib/proto/sip/parser.h"
#include "tests/fuzz/daemon.h"
#include "tests/fuzz/fuzz.h"

/* After sip.h, which chooses the types of the callbacks' contexts. */
#include <sofia-sip/msg_addr.h>
#include <sofia-sip/sip_util.h>
#include <sofia-sip/su_tagarg.h>

#define NEXT "\n##\n" /* between messages */

enum { MAX_MESSAGES = 24, MAX_DIALOGS = 16, TURNS = 8 };

struct nta_outgoing_s {
    sip_method_t method;
    int status;
    nta_response_f *callback;
    void *context;
    TAILQ_ENTRY(nta_outgoing_s) link;
};

static TAILQ_HEAD(, nta_outgoing_s) sent = TAILQ_HEAD_INITIALIZER(sent);
static struct dialog {
    nta_leg_t *leg;
    nta_request_f *callback;
    void *context;
} dialogs[MAX_DIALOGS];
static unsigned dialog_count;
static struct sip_service *service;
static const uint8_t *messages, *messages_end;
static bool refused;

__typeof__(nta_agent_add_tport) __wrap_nta_agent_add_tport, __real_nta_agent_add_tport;
__typeof__(nta_leg_tcreate) __wrap_nta_leg_tcreate, __real_nta_leg_tcreate;
__typeof__(nta_leg_destroy) __wrap_nta_leg_destroy, __real_nta_leg_destroy;
__typeof__(nta_outgoing_tcreate) __wrap_nta_outgoing_tcreate;
__typeof__(nta_outgoing_status) __wrap_nta_outgoing_status;
__typeof__(nta_outgoing_cancel) __wrap_nta_outgoing_cancel;
__typeof__(nta_outgoing_destroy) __wrap_nta_outgoing_destroy;
__typeof__(nta_incoming_treply) __wrap_nta_incoming_treply;

/* There is no such transport, but trying gives the agent the empty list of them that it needs. */
int __wrap_nta_agent_add_tport(nta_agent_t *agent, const url_string_t *url, tag_type_t tag,
                               tag_value_t value, ...)
{
    service = (struct sip_service *)nta_agent_magic(agent);
    dialog_count = 0;
    __real_nta_agent_add_tport(agent, URL_STRING_MAKE("sip:127.0.0.1;transport=none"), TAG_END());
    return 0;
}

nta_leg_t *__wrap_nta_leg_tcreate(nta_agent_t *agent, nta_request_f *callback, void *context,
                                  tag_type_t tag, tag_value_t value, ...)
{
    ta_list tags;
    ta_start(tags, tag, value);
    nta_leg_t *leg = __real_nta_leg_tcreate(agent, callback, context, ta_tags(tags));
    ta_end(tags);
    if (callback && dialog_count < MAX_DIALOGS)
        dialogs[dialog_count++] = (struct dialog){leg, callback, context};
    return leg;
}

void __wrap_nta_leg_destroy(nta_leg_t *leg)
{
    for (unsigned i = 0; i < dialog_count; i++)
        if (dialogs[i].leg == leg)
            dialogs[i].leg = NULL;
    __real_nta_leg_destroy(leg);
}

nta_outgoing_t *__wrap_nta_outgoing_tcreate(nta_leg_t *leg, nta_response_f *callback, void *context,
                                            const url_string_t *route, sip_method_t method,
                                            const char *name, const url_string_t *uri,
                                            tag_type_t tag, tag_value_t value, ...)
{
    nta_outgoing_t *request = memory_zeroed(sizeof(*request));
    *request = (nta_outgoing_t){.method = method, .callback = callback, .context = context};
    TAILQ_INSERT_TAIL(&sent, request, link);
    return request;
}

int __wrap_nta_outgoing_status(const nta_outgoing_t *request)
{
    return request->status;
}

int __wrap_nta_outgoing_cancel(nta_outgoing_t *request)
{
    return 0;
}

void __wrap_nta_outgoing_destroy(nta_outgoing_t *request)
{
    TAILQ_REMOVE(&sent, request, link);
    free(request);
}

int __wrap_nta_incoming_treply(nta_incoming_t *request, int status, const char *phrase,
                               tag_type_t tag, tag_value_t value, ...)
{
    if (status >= 300 && !refused)
        refused = !failure(&fuzz_error, "%s got %d", nta_incoming_method_name(request), status);
    return 0;
}

static bool take_response(const sip_t *response)
{
    nta_outgoing_t *request;
    TAILQ_FOREACH (request, &sent, link) {
        if (request->method != response->sip_cseq->cs_method || request->status >= 200)
            continue;
        request->status = response->sip_status->st_status;
        request->callback(request->context, request, response);
        return true;
    }
    return failure(&fuzz_error, "no %s is open", response->sip_cseq->cs_method_name);
}

static struct b2bua *b2bua(void)
{
    return daemon_state(service->daemon, &b2bua_service);
}

static void take_request(msg_t *message, sip_t *request)
{
    const su_sockaddr_t source = {.su_sin = {AF_INET, htons(5060), {htonl(0xc6120002)}}};
    msg_set_address(message, &source, sizeof(source.su_sin));
    if (request->sip_request->rq_method == sip_method_notify) /* ours is random */
        request->sip_call_id->i_id =
            TAILQ_FIRST(&b2bua()->registry.groups)->sides[SIDE_MCPTT].registration.call_id;
    const char *tag = request->sip_to->a_tag;
    const unsigned long number = tag ? strtoul(tag, NULL, 10) : MAX_DIALOGS;
    if (number >= dialog_count || !dialogs[number].leg) {
        sip_take_stray((nta_agent_magic_t *)service, service->agent, msg_ref_create(message),
                       request);
        return;
    }
    nta_incoming_t *transaction =
        nta_incoming_create(service->agent, NULL, msg_ref_create(message), request, TAG_END());
    if (transaction)
        dialogs[number].callback(dialogs[number].context, dialogs[number].leg, transaction,
                                 request);
}

/* The stack passes on no more than this. */
static bool take_message(const uint8_t *text, size_t size)
{
    msg_t *message = size ? msg_make(sip_stack_parser(), 0, text, (ssize_t)size) : NULL;
    sip_t *parsed = sip_object(message);
    bool good = (parsed && sip_sanity_check(parsed) == 0 && parsed->sip_via) ||
                failure(&fuzz_error, "a message is malformed");
    if (good && parsed->sip_request)
        take_request(message, parsed);
    else if (good)
        good = parsed->sip_status->st_status >= 100 && take_response(parsed);
    msg_destroy(message);
    return good;
}

/* Affiliations and registrations take their next step now, so that no run depends on the clock. */
static void settle(struct loop *loop)
{
    struct talkgroup *group;
    TAILQ_FOREACH (group, &b2bua()->registry.groups, link) {
        for (enum side side = 0; side < SIDE_COUNT; side++) {
            struct timer *timer = &group->sides[side].registration.timer;
            if (timer->loop)
                loop_timer_start(loop, timer, 0);
        }
    }
    for (unsigned turn = 0; turn < TURNS; turn++) {
        loop_settle(loop);
        su_root_step(loop_root(loop), 0);
    }
}

static void send_messages(struct loop *loop)
{
    settle(loop);
    for (unsigned count = 0; count < MAX_MESSAGES && messages < messages_end; count++) {
        const uint8_t *end = memmem(messages, messages_end - messages, NEXT, strlen(NEXT));
        refused |= !take_message(messages, (end ? end : messages_end) - messages);
        messages = end ? end + strlen(NEXT) : messages_end;
        settle(loop);
    }
}

static bool run(const uint8_t *input, size_t size)
{
    messages = input;
    messages_end = input + size;
    refused = false;
    fuzz_daemon_run(send_messages);
    return !refused;
}

#define HEADERS(method, via, from, to)                                                             \
    "Via: SIP/2.0/UDP " via ";branch=z9hG4bK1\r\nFrom: <" from ">;tag=far\r\nTo: " to              \
    "\r\nCall-ID: 1\r\nCSeq: 1 " method "\r\n"
#define REQUEST(method, via, from, to)                                                             \
    method " sip:iwf.example SIP/2.0\r\n" HEADERS(method, via, from, to)
#define RESPONSE(status, method)                                                                   \
    "SIP/2.0 " status " Far\r\n" HEADERS(method, "iwf.example", "sip:a@b", "<sip:c@d>;tag=e")
#define SERVER(method, tag) REQUEST(method, "mc.example", "sip:c@mc.example", "<sip:iwf>" tag)
#define P25(user) "sip:" user "@p25dr"
#define RFSS(method, number, user, tag)                                                            \
    REQUEST(method, number ".ad5.bee07.p25dr", P25("bee07ad5001267"), "<" P25(user) ">" tag)
#define NO_BODY "\r\n" NEXT

#define SDP(host) "v=0\r\no=- 1 1 IN IP4 " host "\r\ns=-\r\nc=IN IP4 " host "\r\nt=0 0\r\n"
#define PHONE_SDP SDP("198.18.0.2") "m=audio 7000 RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\n"
#define RADIO_SDP                                                                                  \
    SDP("198.18.0.3") "m=audio 8000 RTP/AVP 100\r\na=rtpmap:100 X-TIA-P25-IMBE/8000\r\n"
#define ONLY(sdp) "Content-Type: application/sdp\r\n\r\n" sdp NEXT
#define PART(type, text) "--b\r\nContent-Type: application/" type "\r\n\r\n" text "\r\n"
#define PARTS(parts) "Content-Type: multipart/mixed;boundary=b\r\n\r\n" parts "--b--\r\n" NEXT
#define ID(element, uri) "<mcptt-" element "><mcpttURI>" uri "</mcpttURI></mcptt-" element ">"
#define INFO(target, more)                                                                         \
    PART("vnd.3gpp.mcptt-info+xml",                                                                \
         "<mcpttinfo><mcptt-Params>" ID("request-uri", target)                                     \
             ID("calling-user-id", "sip:ann@mc.example") more "</mcptt-Params></mcpttinfo>")
#define PRESENCE(user)                                                                             \
    PART("pidf+xml", "<presence><tuple id='" user "'><status><affiliation client='c'/></status>"   \
                     "</tuple><p-id>1</p-id></presence>")
#define EVENT "Event: presence\r\nExpires: 4294967295\r\nContact: <sip:mc.example>\r\n"

#define THEIRS "sip:theirs@mc.example"
#define OURS "sip:ours@mc.example"
#define PLAIN "mcptt_clear = yes\nlmr_key = clear\nlmr_unit = 9001\n"

/* clang-format off */
static const char *const seeds[] = {
    RESPONSE("200", "PUBLISH") NO_BODY
    SERVER("NOTIFY", "") EVENT "Subscription-State: active\r\n"
        PARTS(PRESENCE("sip:gateway@iwf.example"))
    RESPONSE("200", "REGISTER") "Contact: <sip:a>;expires=60\r\nExpires: 70\r\n" NO_BODY
    SERVER("OPTIONS", "") "Require: timer\r\n" NO_BODY,

    SERVER("INVITE", "") "Contact: <sip:mc.example>;isfocus\r\nSupported: timer\r\n"
        "Session-Expires: 900;refresher=uas\r\nMin-SE: 90\r\nAllow: UPDATE\r\n"
        PARTS(PART("sdp", PHONE_SDP) INFO(THEIRS, "<session-type>prearranged</session-type>"))
    RESPONSE("180", "INVITE") NO_BODY
    RESPONSE("200", "INVITE") ONLY(RADIO_SDP)
    SERVER("ACK", ";tag=0") NO_BODY
    RFSS("INVITE", "02", "bee07ad50002", ";tag=1") "Priority: 4;e\r\n" ONLY(RADIO_SDP)
    RESPONSE("491", "INVITE") NO_BODY
    SERVER("UPDATE", ";tag=0") PARTS(INFO(THEIRS, "<emergency-ind>true</emergency-ind>"))
    SERVER("BYE", ";tag=0") NO_BODY,

    SERVER("PUBLISH", "") EVENT PARTS(INFO(OURS, "") PRESENCE("sip:ann@mc.example"))
    SERVER("SUBSCRIBE", "") EVENT PARTS(INFO(OURS, ""))
    RFSS("REGISTER", "03", "bee070010003", "") "Expires: 3600\r\n" NO_BODY
    RFSS("INVITE", "02", "bee070010003", "") "Priority: 4;a\r\n" ONLY(RADIO_SDP)
    RESPONSE("422", "INVITE") "Min-SE: 3600\r\n" NO_BODY
    RESPONSE("200", "INVITE") ONLY(RADIO_SDP)
    RESPONSE("200", "INVITE") "Session-Expires: 3600;refresher=uac\r\n" ONLY(PHONE_SDP),

    RFSS("INVITE", "02", "bee07001000007", "")
        PARTS(PART("sdp", RADIO_SDP) PART("x-tia-p25-issi", "c-prf:0"))
    RESPONSE("200", "INVITE") ONLY(PHONE_SDP),

    SERVER("INVITE", "") "Answer-Mode: Auto\r\n"
        PARTS(PART("sdp", PHONE_SDP) INFO(OURS, "<session-type>private</session-type>")
              PART("resource-lists+xml", "<r><list><entry uri='sip:4711@iwf.example'/></list></r>"))
    RESPONSE("183", "INVITE") "Warning: 399 a \"TIA-P25-ISSI-2A\"\r\n" NO_BODY
    RESPONSE("200", "INVITE") ONLY(RADIO_SDP),
};
/* clang-format on */

static void prepare(void)
{
    fuzz_daemon_prepare(FUZZ_DAEMON
                        "private_group = theirs\n"
                        "[rfss north]\nid = 02.ad5.bee07\naddress = 198.18.0.2:5060\n"
                        "[rfss south]\nid = 03.ad5.bee07\naddress = 198.18.0.2:5060\n"
                        "[group theirs]\nmcptt_id = " THEIRS "\nlmr_group = bee07.ad5.0002\n" PLAIN
                        "[group ours]\nmcptt_id = " OURS "\nlmr_group = bee07.001.0003\n" PLAIN
                        "mcptt_role = controlling\n");
    for (size_t i = 0; i < ARRAY_SIZE(seeds); i++)
        fuzz_seed_text(seeds[i]);
    static const char key_message[] =
        SERVER("MESSAGE", "") "Priority: normal\r\nResource-Priority: mcpttp.15\r\n" PARTS(
            INFO("sip:kmf@iwf.example", "") PART("vnd.3gpp.interworking-data", "\1\1x\0\4\2KMM"));
    fuzz_seed(key_message, sizeof(key_message) - 1);
}

const struct fuzz_target sip_target = {run, prepare};
