#include "tests/sip/support/far.h"

#include <arpa/inet.h>
#include <signal.h>
#include <unistd.h>

#include "base/memory.h"

#define PATIENCE (30 * SECOND)
#define STEP (10 * MILLISECOND)
#define LISTENER_TAG ";tag=far"

#define ECHOED "[last_Via:]\n[last_From:]\n[last_Call-ID:]\n[last_CSeq:]\n[last_Record-Route:]\n"

const char *far_keep(struct far *far, const char *format, ...)
{
    assert_true(far->kept_count < FAR_KEPT_MAX);
    va_list arguments;
    va_start(arguments, format);
    const int size = vasprintf(&far->kept[far->kept_count], format, arguments);
    va_end(arguments);
    assert_true(size >= 0);
    return far->kept[far->kept_count++];
}

const char *header_of(const char *message, const char *name)
{
    static char kept[16][FAR_TEXT_MAX];
    static unsigned count;
    char *value = kept[count++ % ARRAY_SIZE(kept)];
    snprintf(value, FAR_TEXT_MAX, "\n%s: ", name);
    const char *line = strstr(message, value);
    line = line ? line + strlen(value) : "";
    snprintf(value, FAR_TEXT_MAX, "%.*s", (int)strcspn(line, "\r\n"), line);
    return value;
}

static struct lab_path file_of(const struct far *far, const char *kind)
{
    char name[64];
    snprintf(name, sizeof(name), "%s.%s", far->name, kind);
    return lab_gateway_file(&far->rig->gateway, name);
}

static FILE *begin_scenario(const struct far *far, const char *kind)
{
    FILE *out = fopen(file_of(far, kind).text, "w");
    assert_non_null(out);
    fputs("<?xml version=\"1.0\"?>\n<scenario name=\"far\">\n", out);
    return out;
}

static void end_scenario(FILE *out)
{
    fputs("</scenario>\n", out);
    fclose(out);
}

/* SIPp ends the lines itself. */
static void write_lines(FILE *out, const char *text)
{
    for (; text && *text; text++)
        if (*text != '\r')
            fputc(*text, out);
}

static void finish_message(FILE *out, const char *headers, const char *type, const char *body)
{
    write_lines(out, headers);
    if (body)
        fprintf(out, "Content-Type: %s\n", type ? type : "application/sdp");
    fputs("Content-Length: [len]\n\n", out);
    write_lines(out, body);
    fputs("]]></send>\n", out);
}

static void begin_response(FILE *out, const struct far *far, int status, const char *tag,
                           const char *next)
{
    fprintf(out, "<send%s%s%s><![CDATA[\nSIP/2.0 %d Far\n" ECHOED "[last_To:]%s\nContact: %s\n",
            next ? " next=\"" : "", next ? next : "", next ? "\"" : "", status, tag, far->contact);
}

static void write_invite_branch(FILE *out, const struct far *far, const struct far_manner *manner)
{
    const int status = manner->status ? manner->status : 200;
    fputs("<label id=\"invite\"/><nop next=\"again\" test=\"tagged\"/>\n", out);
    if (manner->second_time)
        fputs("<nop next=\"accept\" test=\"second\"/>\n", out);
    if (status != 200) {
        begin_response(out, far, status, LISTENER_TAG, "top");
        finish_message(out, manner->headers, manner->type, manner->body);
    }
    fputs("<label id=\"accept\"/>\n", out);
    begin_response(out, far, 200, LISTENER_TAG, "top");
    finish_message(out, status == 200 ? manner->headers : NULL, NULL, manner->sdp);
    fputs("<label id=\"again\"/>\n", out);
    begin_response(out, far, 200, "", "top");
    finish_message(out, status == 200 ? manner->headers : NULL, NULL, manner->sdp);

    fputs("<label id=\"cancel\"/>\n", out);
    begin_response(out, far, 200, LISTENER_TAG, NULL);
    finish_message(out, NULL, NULL, NULL);
    fputs("<send next=\"top\"><![CDATA[\nSIP/2.0 487 Far\n[last_Via:]\n[last_From:]\n"
          "[last_To:]" LISTENER_TAG "\n[last_Call-ID:]\nCSeq: 1 INVITE\n",
          out);
    finish_message(out, NULL, NULL, NULL);
}

static void write_subscribe_branch(FILE *out, const struct far *far)
{
    fputs("<label id=\"subscribe\"/>\n", out);
    begin_response(out, far, 200, LISTENER_TAG, NULL);
    finish_message(out, "Expires: 4294967295\n", NULL, NULL);
    fprintf(out,
            "<send next=\"top\"><![CDATA[\nNOTIFY [next_url] SIP/2.0\n"
            "Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]\n[routes]\n"
            "From: <sip:controlling@mc.example>" LISTENER_TAG "\nTo:[$from]\n[last_Call-ID:]\n"
            "CSeq: 1 NOTIFY\nMax-Forwards: 70\nContact: %s\n",
            far->contact);
    finish_message(out, "Event: presence\nSubscription-State: active\n", "application/pidf+xml",
                   "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" "
                   "xmlns:m=\"urn:3gpp:ns:mcpttPresInfo:1.0\" entity=\"sip:lab1@mc.example\">\n"
                   "<tuple id=\"sip:gateway@" LAB_DOMAIN "\"><status>"
                   "<m:affiliation client=\"urn:uuid:1\"/></status></tuple></presence>\n");
}

static void write_listener(const struct far *far, const struct far_manner *manner)
{
    FILE *out = begin_scenario(far, "listener.xml");
    fputs("<label id=\"top\"/>\n<recv request=\"INVITE\" optional=\"true\" next=\"invite\"><action>"
          "<ereg regexp=\"tag=\" search_in=\"hdr\" header=\"To:\" assign_to=\"tagged\"/>"
          "<ereg regexp=\" 2 \" search_in=\"hdr\" header=\"CSeq:\" assign_to=\"second\"/>"
          "</action></recv><Reference variables=\"second\"/>\n"
          "<recv request=\"ACK\" optional=\"true\" next=\"top\"/>\n"
          "<recv request=\"CANCEL\" optional=\"true\" next=\"cancel\"/>\n"
          "<recv request=\"SUBSCRIBE\" optional=\"true\" next=\"subscribe\" rrs=\"true\"><action>"
          "<ereg regexp=\".*\" search_in=\"hdr\" header=\"From:\" assign_to=\"from\"/>"
          "</action></recv>\n"
          "<recv response=\"200\" optional=\"true\" next=\"top\"/>\n"
          "<recv request=\".+\" regexp_match=\"true\"/>\n",
          out);
    begin_response(out, far, 200, "", "top");
    finish_message(out, "[last_Expires:]\n[last_Session-Expires:]\n", NULL, NULL);
    write_invite_branch(out, far, manner);
    write_subscribe_branch(out, far);
    end_scenario(out);
}

/* `more` ends in NULL. Every socket of SIPp's is on the far end's own loopback address. */
static void start_sipp(struct far *far, struct process *process, const char *role,
                       const char *const *more)
{
    const struct lab_path scenario = file_of(far, far_keep(far, "%s.xml", role)),
                          log = file_of(far, far_keep(far, "%s.log", role)),
                          output = file_of(far, far_keep(far, "%s.out", role));
    const char *argv[32] = {"sipp",
                            "-sf",
                            scenario.text,
                            "-i",
                            far->ip,
                            "-mi",
                            far->ip,
                            "-ci",
                            far->ip,
                            "-t",
                            far->tcp ? "t1" : "u1",
                            "-bind_local",
                            "-nostdin",
                            "-timer_resol",
                            "10",
                            "-trace_msg",
                            "-message_file",
                            log.text};
    size_t count = 0;
    while (argv[count])
        count++;
    while (*more)
        argv[count++] = *more++;
    fclose(fopen(log.text, "w"));
    MUST(process_start(process, argv, output.text, output.text, &error));
}

static void play(struct far *far)
{
    if (far->rig->scenario.link)
        scenario_play(&far->rig->scenario, STEP);
    else
        clock_sleep(STEP);
}

static void show(struct far *far, const char *kind)
{
    size_t size;
    char *text = (char *)read_whole_file(file_of(far, kind).text, &size);
    fprintf(stderr, "%s\n", text + size - MIN(size, 3000));
    free(text);
}

static void fail_with(struct far *far, const char *what, const char *kind)
{
    show(far, kind);
    fail_msg("%s waited in vain for %s", far->name, what);
}

bool far_port_is_open(const char *ip, bool tcp)
{
    unsigned char octets[4];
    char wanted[32], line[256];
    assert_int_equal(inet_pton(AF_INET, ip, octets), 1);
    snprintf(wanted, sizeof(wanted), ": %02X%02X%02X%02X:13C4 00000000:", octets[3], octets[2],
             octets[1], octets[0]);
    FILE *sockets = fopen(tcp ? "/proc/net/tcp" : "/proc/net/udp", "r");
    bool open = false;
    while (!open && fgets(line, sizeof(line), sockets))
        open = strstr(line, wanted);
    fclose(sockets);
    return open;
}

void far_listen(struct far *far, const struct far_manner *manner)
{
    far_vanish(far);
    write_listener(far, manner);
    far->seen = 0;
    start_sipp(far, &far->listener, "listener", (const char *const[]){"-p", "5060", NULL});
    const nanos deadline = clock_read(CLOCK_MONOTONIC) + PATIENCE;
    while (!far_port_is_open(far->ip, far->tcp)) {
        if (clock_read(CLOCK_MONOTONIC) > deadline ||
            process_wait(&far->listener, 0) != PROCESS_RUNNING)
            fail_with(far, "SIPp to listen", "listener.out");
        play(far);
    }
}

void far_vanish(struct far *far)
{
    process_stop(&far->listener, SIGKILL, SECOND);
}

void far_free(struct far *far)
{
    far_vanish(far);
    for (unsigned i = 0; i < FAR_CALLERS; i++)
        process_stop(&far->callers[i], SIGKILL, SECOND);
    while (far->kept_count)
        free(far->kept[--far->kept_count]);
}

/* The next whole message that SIPp's log has as received, from `*at`; or NULL. */
static const char *next_received(const char *log, size_t *at, size_t *size)
{
    static const char mark[] = "message received [";
    const char *entry = strstr(log + *at, mark), *message = entry ? strstr(entry, "\n\n") : NULL;
    if (!message)
        return NULL;
    message += 2;
    *size = strtoul(entry + strlen(mark), NULL, 10);
    if (strnlen(message, *size) < *size)
        return NULL;
    *at = message + *size - log;
    return message;
}

static char *read_log(const struct far *far, const char *kind)
{
    size_t size;
    return (char *)read_whole_file(file_of(far, kind).text, &size);
}

const char *far_await(struct far *far, const char *start)
{
    const nanos deadline = clock_read(CLOCK_MONOTONIC) + PATIENCE;
    for (const char *found = NULL;; play(far)) {
        char *log = read_log(far, "listener.log");
        size_t size;
        for (const char *message; !found && (message = next_received(log, &far->seen, &size));)
            if (!strncmp(message, start, strlen(start)) &&
                !memmem(log, message - log, message, size))
                found = far_keep(far, "%.*s", (int)size, message);
        free(log);
        if (found)
            return found;
        if (clock_read(CLOCK_MONOTONIC) > deadline)
            fail_with(far, start, "listener.log");
    }
}

unsigned far_count(struct far *far, const char *start)
{
    char *log = read_log(far, "listener.log");
    unsigned count = 0;
    size_t at = 0, size;
    for (const char *message; (message = next_received(log, &at, &size));)
        count += !strncmp(message, start, strlen(start));
    free(log);
    return count;
}

struct far_dialog far_dialog(const char *from, const char *to, const char *target)
{
    struct far_dialog dialog = {0};
    snprintf(dialog.call_id, FAR_TEXT_MAX, "%08x", arc4random());
    snprintf(dialog.from, FAR_TEXT_MAX, "<%s>;tag=%08x", from, arc4random());
    snprintf(dialog.to, FAR_TEXT_MAX, "<%s>", to);
    snprintf(dialog.target, FAR_TEXT_MAX, "%s", target);
    return dialog;
}

/* One proxy may stay in the path. */
static void take_route(struct far_dialog *dialog, const char *message)
{
    const char *contact = strchr(header_of(message, "Contact"), '<');
    assert_non_null(contact);
    snprintf(dialog->target, FAR_TEXT_MAX, "%.*s", (int)strcspn(contact + 1, ">"), contact + 1);
    if (*header_of(message, "Record-Route"))
        snprintf(dialog->route, FAR_TEXT_MAX, "Route: %.200s\n",
                 header_of(message, "Record-Route"));
}

struct far_dialog far_dialog_answered(const char *invite)
{
    struct far_dialog dialog = {0};
    snprintf(dialog.call_id, FAR_TEXT_MAX, "%s", header_of(invite, "Call-ID"));
    snprintf(dialog.from, FAR_TEXT_MAX, "%.200s" LISTENER_TAG, header_of(invite, "To"));
    snprintf(dialog.to, FAR_TEXT_MAX, "%s", header_of(invite, "From"));
    take_route(&dialog, invite);
    return dialog;
}

/* `to` is the whole line. */
static void begin_request(FILE *out, const struct far_dialog *dialog, const char *method,
                          const char *target, unsigned branch, const char *to)
{
    fprintf(out,
            "<send%s><![CDATA[\n%s %s SIP/2.0\n"
            "Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK%08x\n"
            "%sFrom: %s\n%s\nCall-ID: [call_id]\nCSeq: %u %s\nMax-Forwards: 70\n",
            strcmp(method, "ACK") != 0 ? " retrans=\"500\"" : "", method, target, branch,
            dialog->route, dialog->from, to, dialog->sequence, method);
}

static void write_caller(struct far *far, const struct far_dialog *dialog,
                         const struct far_request *request)
{
    static const int refusals[] = {400, 403, 404, 405, 408, 420, 422, 423, 480, 481,
                                   486, 487, 488, 489, 491, 500, 503, 603, 606};
    const bool invite = !strcmp(request->method, "INVITE");
    const unsigned branch = arc4random();
    const char *to = far_keep(far, "To: %s", dialog->to);
    FILE *out = begin_scenario(far, far_keep(far, "caller%u.xml", dialog->caller));
    begin_request(out, dialog, request->method, dialog->target, branch, to);
    fprintf(out, "Contact: %s\n", far->contact);
    finish_message(out, request->headers, request->type, request->body);
    fputs("<recv response=\"100\" optional=\"true\"/>\n", out);
    fprintf(out, "<recv response=\"180\" optional=\"%s\"/>\n", request->cancel ? "false" : "true");
    if (request->cancel) {
        begin_request(out, dialog, "CANCEL", dialog->target, branch, to);
        finish_message(out, NULL, NULL, NULL);
        fputs("<recv response=\"200\"/>\n", out);
    }
    for (size_t i = 0; i < ARRAY_SIZE(refusals); i++)
        fprintf(out, "<recv response=\"%d\" optional=\"true\" next=\"refused\"/>\n", refusals[i]);
    fputs("<recv response=\"200\" rrs=\"true\"/>\n", out);
    if (invite && !request->no_ack) {
        begin_request(out, dialog, "ACK", "[next_url]", branch + 1, "[last_To:]");
        finish_message(out, *dialog->route ? NULL : "[routes]\n", NULL, NULL);
    }
    fputs("<nop next=\"done\"/><label id=\"refused\"/>\n", out);
    if (invite) {
        begin_request(out, dialog, "ACK", dialog->target, branch, "[last_To:]");
        finish_message(out, NULL, NULL, NULL);
    }
    fputs("<label id=\"done\"/><nop/>\n", out);
    end_scenario(out);
}

void far_begin(struct far *far, struct far_dialog *dialog, const struct far_request *request)
{
    static unsigned runs;
    dialog->sequence++;
    dialog->caller = far->callers[0].pid != 0;
    dialog->inviting = !strcmp(request->method, "INVITE");
    write_caller(far, dialog, request);
    start_sipp(far, &far->callers[dialog->caller], far_keep(far, "caller%u", dialog->caller),
               (const char *const[]){"-p", far_keep(far, "%u", 10000 + runs++), "-m", "1", "-r",
                                     "1000", "-cid_str", dialog->call_id, far->next_hop, NULL});
}

const char *far_finish(struct far *far, struct far_dialog *dialog)
{
    struct process *caller = &far->callers[dialog->caller];
    const char *log_name = far_keep(far, "caller%u.log", dialog->caller);
    const nanos deadline = clock_read(CLOCK_MONOTONIC) + PATIENCE;
    while (process_wait(caller, 0) == PROCESS_RUNNING && clock_read(CLOCK_MONOTONIC) < deadline)
        play(far);
    if (process_stop(caller, SIGKILL, 0) != EXIT_DONE) {
        show(far, far_keep(far, "caller%u.out", dialog->caller));
        fail_with(far, "a response that it knows", log_name);
    }
    char *log = read_log(far, log_name);
    const char *response = "";
    size_t at = 0, size;
    for (const char *message; (message = next_received(log, &at, &size));)
        response = far_keep(far, "%.*s", (int)size, message);
    free(log);
    if (dialog->inviting && !strncmp(response, "SIP/2.0 200", strlen("SIP/2.0 200"))) {
        snprintf(dialog->to, FAR_TEXT_MAX, "%s", header_of(response, "To"));
        take_route(dialog, response);
    }
    return response;
}

const char *far_send(struct far *far, struct far_dialog *dialog, const struct far_request *request)
{
    far_begin(far, dialog, request);
    return far_finish(far, dialog);
}

void far_hang_up(struct far *far, struct far_dialog *dialog)
{
    assert_status(far_ask(far, dialog, .method = "BYE"), 200);
}
