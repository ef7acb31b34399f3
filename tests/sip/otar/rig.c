#include "tests/sip/otar/rig.h"

#include <arpa/inet.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/text.h"
#include "tests/support/command.h"

#define POLL_PERIOD (30 * MILLISECOND)

enum { METRICS_PORT = 9464 };

struct blob blob_of(const void *octets, size_t size)
{
    struct blob blob = {.size = size};
    assert_in_range(size, 0, BLOB_MAX - 1);
    memcpy(blob.octets, octets, size);
    return blob;
}

struct blob blob_from_hex(const char *hex)
{
    struct blob blob = {0};
    blob.size = hex_octets(hex, (uint8_t *)blob.octets, BLOB_MAX - 1);
    return blob;
}

void blob_append(struct blob *blob, struct blob more)
{
    assert_in_range(blob->size + more.size, 0, BLOB_MAX - 1);
    memcpy(blob->octets + blob->size, more.octets, more.size + 1);
    blob->size += more.size;
}

__attribute__((format(printf, 2, 3))) static void add_text(struct blob *blob, const char *format,
                                                           ...)
{
    va_list arguments;
    va_start(arguments, format);
    blob->size += vsnprintf(blob->octets + blob->size, BLOB_MAX - blob->size, format, arguments);
    va_end(arguments);
    assert_in_range(blob->size, 0, BLOB_MAX - 1);
}

void assert_same_blob(struct blob actual, struct blob expected)
{
    assert_int_equal(actual.size, expected.size);
    assert_memory_equal(actual.octets, expected.octets, actual.size);
}

static struct sockaddr_in address_of(const struct otar_rig *rig, unsigned host, uint16_t port)
{
    char text[32];
    snprintf(text, sizeof(text), "%s.%u", rig->network, host);
    return (struct sockaddr_in){
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = inet_addr(text)};
}

int open_udp(const struct otar_rig *rig, unsigned host, uint16_t port)
{
    const int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    const struct sockaddr_in local = address_of(rig, host, port);
    assert_int_equal(bind(fd, (const struct sockaddr *)&local, sizeof(local)), 0);
    setsockopt(fd, IPPROTO_IP, IP_RECVTOS, &(int){1}, sizeof(int));
    return fd;
}

void send_udp(const struct otar_rig *rig, int fd, unsigned host, uint16_t port, struct blob blob)
{
    const struct sockaddr_in to = address_of(rig, host, port);
    assert_int_equal(sendto(fd, blob.octets, blob.size, 0, (const void *)&to, sizeof(to)),
                     blob.size);
}

static void await_input(int fd)
{
    assert_int_equal(poll(&(struct pollfd){fd, POLLIN, 0}, 1, PATIENCE / MILLISECOND), 1);
}

struct blob receive_udp(int fd, unsigned *host, int *dscp)
{
    struct blob blob = {0};
    struct sockaddr_in source;
    struct cmsghdr service[2];
    struct msghdr header = {.msg_name = &source,
                            .msg_namelen = sizeof(source),
                            .msg_iov = &(struct iovec){blob.octets, BLOB_MAX - 1},
                            .msg_iovlen = 1,
                            .msg_control = service,
                            .msg_controllen = sizeof(service)};
    await_input(fd);
    blob.size = recvmsg(fd, &header, 0);
    assert_in_range(blob.size, 1, BLOB_MAX - 1);
    if (host)
        *host = ntohl(source.sin_addr.s_addr) & 0xff;
    if (dscp)
        *dscp = *(const uint8_t *)&service[1] >> 2;
    return blob;
}

int otar_rig_setup(void **state)
{
    struct otar_rig *rig = *state = calloc(1, sizeof(*rig));
    snprintf(rig->network, sizeof(rig->network), "127.%u.%u", 1 + arc4random_uniform(254),
             arc4random_uniform(256));
    rig->server = open_udp(rig, SERVER, SIP_PORT);
    rig->kmf = open_udp(rig, KMF_HOST, KMF_PORT);
    rig->listen_port = 10000 + arc4random_uniform(20000); /* below those that the kernel picks */
    rig->kept = json_array();
    MUST(lab_gateway_create(&rig->gateway, &error));
    return 0;
}

int otar_rig_teardown(void **state)
{
    struct otar_rig *rig = *state;
    struct error error;
    const bool clean = !rig->gateway.process.pid || lab_gateway_stop(&rig->gateway, &error);
    if (!clean)
        print_error("%s\n", error.text);
    process_stop(&rig->sipp, SIGKILL, 0);
    lab_gateway_destroy(&rig->gateway);
    if (rig->control)
        fclose(rig->control);
    close(rig->server);
    close(rig->kmf);
    json_decref(rig->kept);
    free(rig);
    return !clean;
}

void otar_rig_configure(struct otar_rig *rig, const char *more)
{
    const char *net = rig->network;
    struct blob text = {0};
    add_text(&text, "[log]\nlevel = debug\n[metrics]\nlisten = %s.%d:%d\n", net, GATEWAY,
             METRICS_PORT);
    add_text(&text, "[identities p25]\nphone_id = sip:unit{unit}@mc.example\n"
                    "units = 100-101\nallow = sip:new*@mc.example\n"
                    "[identities tetra]\nphone_id = sip:unit{unit}@mc.example\n"
                    "[kme kmc]\nsystem = tetra\nuri = " KMC "\n");
    add_text(&text,
             "[kme kmf]\nsystem = p25\nuri = " KMF "\naddress = %s.%d:%d\nlisten = 0.0.0.0:%u\n"
             "interface = lo\nradio_network = %s.%d/25\n",
             net, KMF_HOST, KMF_PORT, rig->listen_port, net, RADIOS);
    add_text(&text,
             "[sip]\nlisten = %s.%d:%d\n[mcptt mc]\naddress = %s.%d:%d\nping = 0s\n"
             "floor_key = clear\ndomains = mc.example\ncontrolling = sip:controlling@mc.example\n"
             "participating = sip:participating@mc.example\n%s",
             net, GATEWAY, SIP_PORT, net, SERVER, SIP_PORT, more);
    const struct lab_gateway_setup setup = {.node_settings = "state = state.db\ndrain_time = 100ms",
                                            .other_sections = text.octets};
    MUST(lab_gateway_configure(&rig->gateway, &setup, &error));
}

static void launch(struct otar_rig *rig)
{
    MUST(lab_gateway_start(&rig->gateway, &error));
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof(address.sun_path), "%.107s", rig->gateway.socket.text);
    const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    assert_int_equal(connect(fd, (const struct sockaddr *)&address, sizeof(address)), 0);
    rig->control = fdopen(fd, "r");
}

void otar_rig_start(struct otar_rig *rig, const char *more)
{
    otar_rig_configure(rig, more);
    launch(rig);
}

void otar_rig_crash_and_restart(struct otar_rig *rig)
{
    assert_int_equal(process_stop(&rig->gateway.process, SIGKILL, PATIENCE),
                     PROCESS_SIGNALLED + SIGKILL);
    fclose(rig->control);
    rig->control = NULL;
    while (recv(rig->server, NULL, 0, MSG_DONTWAIT) >= 0)
        continue;
    launch(rig);
}

json_t *ask(struct otar_rig *rig, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vdprintf(fileno(rig->control), format, arguments);
    va_end(arguments);
    dprintf(fileno(rig->control), "\n");
    await_input(fileno(rig->control));
    char *line = NULL;
    json_t *reply = getline(&line, &(size_t){0}, rig->control) > 0 ? json_loads(line, 0, 0) : NULL;
    free(line);
    assert_non_null(reply);
    json_array_append_new(rig->kept, reply);
    return reply;
}

const char *text_in(const json_t *object, const char *name)
{
    const char *text = json_string_value(json_object_get(object, name));
    return text ? text : "";
}

json_int_t number_in(const json_t *object, const char *name)
{
    assert_true(json_is_integer(json_object_get(object, name)));
    return json_integer_value(json_object_get(object, name));
}

json_t *result_of(json_t *reply)
{
    assert_string_equal(text_in(reply, "error"), "");
    return json_object_get(reply, "result");
}

void assert_refused(json_t *reply, const char *words)
{
    assert_contains(text_in(reply, "error"), words);
}

json_t *offer(struct otar_rig *rig, const char *to, struct blob body, const char *more_members)
{
    char hex[2 * BLOB_MAX];
    text_to_hex((const uint8_t *)body.octets, body.size, hex);
    return ask(rig,
               "{\"command\":\"relay send\",\"entity\":\"kmc\",\"to\":\"%s\",\"body\":\"%s\"%s}",
               to, hex, more_members);
}

json_int_t send_routine(struct otar_rig *rig, const char *to, struct blob body)
{
    return number_in(result_of(offer(rig, to, body, "")), "id");
}

json_int_t send_urgent(struct otar_rig *rig, const char *to, struct blob body)
{
    return number_in(result_of(offer(rig, to, body, ",\"urgent\":true")), "id");
}

json_t *take(struct otar_rig *rig, struct blob body)
{
    json_t *message = json_object_get(
        result_of(ask(rig, "{\"command\":\"relay take\",\"entity\":\"kmc\",\"wait\":50}")),
        "message");
    assert_same_blob(blob_from_hex(text_in(message, "body")), body);
    return message;
}

void acknowledge(struct otar_rig *rig, const json_t *message)
{
    result_of(ask(rig, "{\"command\":\"relay ack\",\"id\":%lld}", number_in(message, "id")));
}

json_t *await_state(struct otar_rig *rig, json_int_t id, const char *state)
{
    for (nanos waited = 0;; waited += POLL_PERIOD) {
        json_t *message = result_of(ask(rig, "{\"command\":\"relay show\",\"id\":%lld}", id));
        if (!strcmp(text_in(message, "state"), state))
            return message;
        if (waited > PATIENCE / 3)
            fail_msg("message %lld is %s, not %s", id, text_in(message, "state"), state);
        clock_sleep(POLL_PERIOD);
    }
}

void await_metric(const struct otar_rig *rig, const char *line)
{
    for (nanos waited = 0;; waited += POLL_PERIOD) {
        const char *page = run_command(
            "curl -s --noproxy '*' http://%s.%d:%d/metrics | grep '^crossband_\\(relay\\|state\\)'",
            rig->network, GATEWAY, METRICS_PORT);
        if (strstr(page, line))
            return;
        if (waited > PATIENCE / 10)
            fail_msg("%s is not in\n%s", line, page);
        clock_sleep(POLL_PERIOD);
    }
}

struct blob mime_part(const char *type, struct blob content)
{
    struct blob part = {0};
    add_text(&part, "--b\r\nContent-Type: %s\r\n\r\n", type);
    blob_append(&part, content);
    add_text(&part, "\r\n");
    return part;
}

struct blob info_part(const char *service, const char *sender, const char *target)
{
    const char *const elements[][2] = {{"request-uri", target}, {"calling-user-id", sender}};
    struct blob xml = {0}, type = {0};
    add_text(&xml, "<%1$sinfo xmlns=\"urn:3gpp:ns:%1$sInfo:1.0\"><%1$s-Params>\r\n", service);
    for (size_t i = 0; i < ARRAY_SIZE(elements); i++)
        if (elements[i][1])
            add_text(&xml, "<%1$s-%2$s type=\"Normal\"><%1$sURI>%3$s</%1$sURI></%1$s-%2$s>\r\n",
                     service, elements[i][0], elements[i][1]);
    add_text(&xml, "</%1$s-Params></%1$sinfo>", service);
    add_text(&type, "application/vnd.3gpp.%s-info+xml", service);
    return mime_part(type.octets, xml);
}

struct blob with_payload(const char *hex, struct blob body)
{
    struct blob data = blob_from_hex(hex);
    const uint8_t element[] = {0x78, (body.size + 1) >> 8, (body.size + 1) & 0xff, 2};
    blob_append(&data, blob_of(element, sizeof(element)));
    blob_append(&data, body);
    return data;
}

struct blob from_client(const char *sender, const char *entity, struct blob body)
{
    struct blob parts = info_part("mcptt", sender, entity);
    blob_append(&parts, mime_part(SECURITY_DATA, with_payload("01", body)));
    return parts;
}

int server_send(struct otar_rig *rig, const char *headers, struct blob parts)
{
    const int fd = open_udp(rig, SERVER, 0);
    struct blob request = {0};
    add_text(&parts, "--b--\r\n");
    add_text(&request,
             "MESSAGE sip:gateway@iwf.example SIP/2.0\r\n"
             "Via: SIP/2.0/UDP %1$s.%2$d;rport;branch=z9hG4bK%3$u\r\nMax-Forwards: 70\r\n"
             "From: <sip:controlling@mc.example>;tag=%3$u\r\nTo: <sip:gateway@iwf.example>\r\n"
             "Call-ID: %3$u\r\nCSeq: 1 MESSAGE\r\n%4$s"
             "Content-Type: multipart/mixed;boundary=b\r\nContent-Length: %5$zu\r\n\r\n",
             rig->network, SERVER, ++rig->requests, headers, parts.size);
    blob_append(&request, parts);
    send_udp(rig, fd, GATEWAY, SIP_PORT, request);
    int status;
    do
        status = (int)strtol(receive_udp(fd, NULL, NULL).octets + strlen("SIP/2.0"), NULL, 10);
    while (status < 200);
    close(fd);
    return status;
}

/* What follows `start`, up to the end of its line. */
static struct blob line_after(const struct blob *request, const char *start)
{
    assert_contains(request->octets, start);
    const char *value = strstr(request->octets, start) + strlen(start);
    return blob_of(value, strcspn(value, "\r"));
}

struct blob server_receive(struct otar_rig *rig)
{
    for (;;) {
        const struct blob request = receive_udp(rig->server, NULL, NULL);
        const struct blob call = line_after(&request, "\nCall-ID: ");
        if (strstr(rig->answered, call.octets))
            continue;
        const size_t used = strlen(rig->answered);
        snprintf(rig->answered + used, sizeof(rig->answered) - used, "%.40s ", call.octets);
        return request;
    }
}

void server_answer(struct otar_rig *rig, const struct blob *request, int status)
{
    static const char *const copied[] = {
        "\nVia: ", "\nFrom: ", "\nCall-ID: ", "\nCSeq: ", "\nTo: "};
    struct blob response = {0};
    add_text(&response, "SIP/2.0 %d So", status);
    for (size_t i = 0; i < ARRAY_SIZE(copied); i++)
        add_text(&response, "\r%s%s", copied[i], line_after(request, copied[i]).octets);
    add_text(&response, ";tag=1\r\nContent-Length: 0\r\n\r\n");
    send_udp(rig, rig->server, GATEWAY, SIP_PORT, response);
}

struct blob part_of(const struct blob *request, const char *type)
{
    struct blob opening = {0}, closing = {0};
    add_text(&opening, "Content-Type: %s\r\n\r\n", type);
    add_text(&closing, "\r\n--%s", line_after(request, "multipart/mixed;boundary=").octets);
    const char *start = memmem(request->octets, request->size, opening.octets, opening.size);
    assert_non_null(start);
    start += opening.size;
    const char *end =
        memmem(start, request->octets + request->size - start, closing.octets, closing.size);
    assert_non_null(end);
    return blob_of(start, end - start);
}

void server_expect(struct otar_rig *rig, struct blob body, int status)
{
    const struct blob request = server_receive(rig);
    assert_same_blob(part_of(&request, SECURITY_DATA), with_payload("0102", body));
    server_answer(rig, &request, status);
}
