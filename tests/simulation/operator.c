#include "tests/simulation/operator.h"

#include <stdarg.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/log.h"

static const char with_clash[] =
    "[group clash]\nmcptt_id = sip:clash@mc.example\nlmr = tetra\nlmr_key = clear\n"
    "mcptt_local = 198.18.0.1:1000\nmcptt_remote = 198.18.0.2:1000\n"
    "lmr_local = 198.18.0.1:1002\nlmr_remote = 198.18.0.3:1002\n";

__attribute__((format(printf, 2, 3))) void __wrap_log_line(enum log_level level, const char *format,
                                                           ...);

/* The audit trail, which no setting turns off, would bury the results. */
void __wrap_log_line(enum log_level level, const char *format, ...)
{
    if (level != LOG_LEVEL_ERROR)
        return;
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
}

bool operator_write_files(const struct lab_gateway *gateway, const struct lab_group *groups,
                          size_t count, bool clash, struct error *error)
{
    const struct lab_gateway_setup setup = {
        .groups = groups, .group_count = count, .other_sections = clash ? with_clash : NULL};
    return lab_gateway_configure(gateway, &setup, error);
}

static void stop_loop(void *loop, int events)
{
    loop_stop(loop);
}

/* Takes the request. Returns the text of the answer, to be freed, or NULL if it was a refusal. */
static char *ask_for_text(const struct lab_gateway *gateway, struct loop *loop, json_t *request,
                          struct error *error)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    memcpy(address.sun_path, gateway->socket.text, sizeof(address.sun_path) - 1);
    const int client = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    struct watch watch = {.ready = stop_loop, .context = loop};
    json_t *reply = NULL;
    if (connect(client, (const struct sockaddr *)&address, sizeof(address)) == 0 &&
        json_dumpfd(request, client, 0) == 0 && write(client, "\n", 1) == 1 &&
        loop_watch_start(loop, &watch, client, POLLIN)) {
        loop_run(loop);
        loop_watch_stop(&watch);
        reply = json_loadfd(client, JSON_DISABLE_EOF_CHECK, NULL);
    }
    close(client);
    const bool done = json_is_true(json_object_get(reply, "ok"));
    char *text = json_dumps(reply, 0);
    error_set(error, "%s: %s", json_string_value(json_object_get(request, "command")),
              text ? text : "no answer");
    json_decref(reply);
    json_decref(request);
    if (done)
        return text;
    free(text);
    return NULL;
}

static bool ask(const struct lab_gateway *gateway, struct loop *loop, json_t *request,
                struct error *error)
{
    char *answer = ask_for_text(gateway, loop, request, error);
    const bool done = answer;
    free(answer);
    return done;
}

bool operator_begin(const struct lab_gateway *gateway, struct loop *loop, struct error *error)
{
    json_t *settings = json_pack("{ss,ss,ss,ss,ss,ss,ss}", "mcptt_id", "sip:spare@mc.example",
                                 "lmr", "tetra", "lmr_key", "clear", "mcptt_local",
                                 "198.18.0.1:1000", "mcptt_remote", "198.18.0.2:1000", "lmr_local",
                                 "198.18.0.1:1002", "lmr_remote", "198.18.0.3:1002");
    return ask(
        gateway, loop,
        json_pack("{ss,ss,so}", "command", "group add", "name", "spare", "settings", settings),
        error);
}

bool operator_keep_call(const struct lab_gateway *gateway, struct loop *loop,
                        struct call_config *call, struct error *error)
{
    if (ask(gateway, loop, json_pack("{ss,ss}", "command", "call show", "name", call->name), error))
        return true;
    const bool transcoded = call->carriage == CARRY_TRANSCODED;
    char sdp[512];
    snprintf(sdp, sizeof(sdp),
             "v=0\r\no=- 1 1 IN IP4 198.18.0.2\r\ns=-\r\nc=IN IP4 198.18.0.2\r\nt=0 0\r\n"
             "m=audio %u RTP/SAVP 97\r\na=rtpmap:97 %s\r\na=fmtp:97 %s=%d\r\n",
             call->mcptt.remote.port, transcoded ? "AMR-WB/16000" : "X-P25-IMBE/8000",
             transcoded ? "octet-align" : "e2ee",
             transcoded ? call->mcptt.octet_aligned : call->carriage == CARRY_END_TO_END);
    char *answer = ask_for_text(gateway, loop,
                                json_pack("{ss,ss,ss,ss}", "command", "offer", "name", call->name,
                                          "group", call->name, "sdp", sdp),
                                error);
    const char *media = answer ? strstr(answer, "m=audio ") : NULL;
    const bool answered = media;
    if (media)
        call->mcptt.local.port = (uint16_t)strtoul(media + strlen("m=audio "), NULL, 10);
    free(answer);
    return answered;
}

bool operator_reload(const struct lab_gateway *gateway, struct loop *loop, struct error *error)
{
    return ask(gateway, loop, json_pack("{ss}", "command", "reload"), error);
}
