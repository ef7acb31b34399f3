/* The control socket of the whole daemon, which starts anew for each input. */
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "lib/control/config/node.h"
#include "tests/fuzz/daemon.h"
#include "tests/fuzz/fuzz.h"

enum { INPUT_MAX = 32768 }; /* an input fits the socket's buffer */

/* After subscribe, capture or relay take, the daemon does not hang up. */
#define PATIENCE (50 * MILLISECOND)

#define CONFIGURATION                                                                              \
    FUZZ_DAEMON                                                                                    \
    "[group sdp]\nmcptt_id = sip:lab0@mc.example\nlmr_group = bee07.ad5.0444\nlmr_key = radio0\n"

static struct sockaddr_un address = {AF_UNIX};
static const uint8_t *requests;
static size_t requests_size;
static struct watch replies;
static struct timer patience;
static bool refused;

static void give_up(void *loop)
{
    loop_stop(loop);
}

static void read_replies(void *loop, int events)
{
    char text[4096];
    const ssize_t size = read(replies.fd, text, sizeof(text) - 1);
    text[MAX(size, 0)] = '\0';
    const char *refusal = strstr(text, "\"ok\":false");
    if (refusal && !refused)
        refused = !failure(&fuzz_error, "%.400s", refusal);
    loop_timer_start(loop, &patience, PATIENCE);
    if (size <= 0)
        loop_stop(loop);
}

static void send_requests(struct loop *loop)
{
    const int client = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    REQUIRE(connect(client, (const struct sockaddr *)&address, sizeof(address)) == 0);
    REQUIRE(write(client, requests, requests_size) >= 0 && shutdown(client, SHUT_WR) == 0);
    replies = (struct watch){.ready = read_replies, .context = loop};
    patience = (struct timer){.fire = give_up, .context = loop};
    REQUIRE(loop_watch_start(loop, &replies, client, POLLIN));
    loop_timer_start(loop, &patience, PATIENCE);
    loop_run(loop);
    loop_timer_stop(&patience);
    loop_watch_stop(&replies);
    close(client);
}

static bool run(const uint8_t *input, size_t size)
{
    requests = input;
    requests_size = MIN(size, INPUT_MAX);
    refused = false;
    fuzz_daemon_run(send_requests);
    return !refused;
}

/* Requests are easier to read with ' in place of ". */
static void seed(const char *text)
{
    char *json = memory_text(text);
    for (char *quote = json; (quote = strchr(quote, '\''));)
        *quote = '"';
    fuzz_seed_text(json);
    free(json);
}

static void seed_groups_and_keys(void)
{
    seed("{'command':'group add','name':'g','settings':{'lmr':'p25-issi',"
         "'mcptt_id':'sip:lab0@mc.example','lmr_group':'bee07.ad5.0333',"
         "'lmr_key':'radio0','lmr_unit':9001,'mcptt_clear':false,"
         "'mcptt_local':'198.18.0.1:2','mcptt_remote':'198.18.0.2:2',"
         "'lmr_local':'198.18.0.1:3','lmr_remote':'198.18.0.3:3'}}\n"
         "{'version':1,'tag':7,'command':'call show','name':'g'}\n"
         "{'command':'calls','silent':true,'from':0}\n{'command':'counters','name':'g'}\n"
         "{'command':'group list'}\n{'command':'group show','name':'g'}\n"
         "{'command':'key list','group':'g'}\n{'command':'key revoke','id':'0x04000000'}\n"
         "{'command':'group remove','name':'g'}\n");
    seed("{'command':'key add','kind':'p25','name':'k','settings':"
         "{'algorithm':'des','id':5,'key':'0123456789abcdef','sln':1,'keyset':2}}\r\n"
         "{'command':'keyset','number':2}\n{'command':'key list'}\n"
         "{'command':'key remove','name':'k'}\n{'command':'zeroize','kind':'all'}\n");
    seed("{'command':'standby'}\n{'command':'status'}\n{'command':'active'}\n"
         "{'command':'gms list'}\n{'command':'kms list'}\n{'command':'sip groups'}\n");
}

#define SDP(host) "'sdp':'v=0\\no=- 1 1 IN IP4 " host "\\ns=-\\nc=IN IP4 " host "\\nt=0 0\\n"
#define PHONE_SDP                                                                                  \
    SDP("198.18.0.2")                                                                              \
    "m=audio 20000 RTP/SAVP 97\\na=rtpmap:97 AMR-WB/16000\\na=fmtp:97 mode-set=0,1,2\\n'"
#define RADIO_SDP                                                                                  \
    SDP("198.18.0.3") "m=audio 30000 RTP/AVP 100\\na=rtpmap:100 X-TIA-P25-IMBE/8000\\n'"

static void seed_calls(void)
{
    seed("{'command':'offer','name':'c','group':'sdp','side':'mcptt'," PHONE_SDP "}\n"
         "{'command':'answer','name':'c'," RADIO_SDP "}\n{'command':'call show','name':'c'}\n"
         "{'command':'update','name':'c','side':'mcptt'," PHONE_SDP "}\n"
         "{'command':'delete','name':'c','side':'lmr'}\n{'command':'delete','name':'c'}\n");
    seed("{'command':'offer','name':'c','group':'sdp','side':'lmr','chat':true," RADIO_SDP "}\n"
         "{'command':'update','name':'c','carriage':'transcode','implicit_request':true}\n"
         "{'command':'answer','name':'c','side':'mcptt'," PHONE_SDP "}\n"
         "{'command':'capture','name':'c'}\n{'command':'subscribe'}\n");
}

static void seed_identities_and_messages(void)
{
    seed("{'command':'identity import','system':'p25','check':false,"
         "'identities':[{'unit':7,'mcptt_id':'sip:bo@mc.example'}]}\n"
         "{'command':'identity allocate','system':'p25','mcptt_id':'sip:ann@mc.example'}\n"
         "{'command':'identity lookup','system':'p25','who':'7'}\n"
         "{'command':'identity list','system':'p25'}\n"
         "{'command':'relay send','entity':'kmf','to':'7','body':'0102','urgent':true,"
         "'lifetime':60}\n{'command':'relay queue'}\n{'command':'relay show','id':1}\n"
         "{'command':'relay retry'}\n{'command':'relay take','entity':'kmf'}\n"
         "{'command':'relay cancel','id':1}\n{'command':'relay results'}\n"
         "{'command':'identity remove','system':'p25','who':'sip:ann@mc.example'}\n");
}

static void prepare(void)
{
    struct config *config = config_load(fuzz_daemon_prepare(CONFIGURATION), &fuzz_error);
    REQUIRE(config);
    memcpy(address.sun_path, config_node(config)->socket, sizeof(address.sun_path));
    config_free(config);
    seed_groups_and_keys();
    seed_calls();
    seed_identities_and_messages();
}

const struct fuzz_target request_target = {run, prepare};
