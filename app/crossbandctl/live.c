#include "app/crossbandctl/live.h"

#include <sys/ioctl.h>
#include <unistd.h>

#include "app/crossbandctl/print.h"
#include "base/log.h"
#include "base/text.h"
#include "base/util.h"
#include "lib/proto/files/pcap_file.h"

enum { CAPTURED_FRAME_MAX = 2048, TOP_OTHER_LINES = 7 };

#define CLEAR_SCREEN "\033[H\033[J"

/* An option that is for this program, and not for the daemon. */
static uint64_t limit_in(const json_t *request, const char *name)
{
    const char *text = json_string_value(json_object_get(request, name));
    uint64_t limit;
    return text && text_to_number(text, UINT32_MAX, &limit) ? limit : UINT32_MAX;
}

static json_int_t number_in(const json_t *object, const char *name)
{
    return json_integer_value(json_object_get(object, name));
}

static const char *text_in(const json_t *object, const char *name)
{
    const char *text = json_string_value(json_object_get(object, name));
    return text ? text : "";
}

static json_t *ask(const struct invocation *invocation, json_t *request, struct error *error)
{
    json_t *result = connection_ask(invocation->connection, request, error);
    json_decref(request);
    return result;
}

static void draw_top(json_t *status, json_t *calls)
{
    json_t *workers = json_object_get(status, "workers");
    struct winsize window;
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) == 0 && window.ws_row) {
        fputs(CLEAR_SCREEN, stdout);
        const int room = MAX(window.ws_row - TOP_OTHER_LINES - (int)json_array_size(workers), 1);
        while (json_array_size(calls) > (size_t)room)
            json_array_remove(calls, json_array_size(calls) - 1);
    }
    printf("%s: %lld calls, %lld talking\n\n", text_in(status, "state"), number_in(status, "calls"),
           number_in(status, "spurts"));
    print_table(workers, NULL, stdout);
    putchar('\n');
    if (json_array_size(calls))
        print_table(calls, "name state side talker unit emergency duration level_db", stdout);
    else
        puts("nobody is talking");
}

bool live_top(const struct invocation *invocation, struct error *error)
{
    const uint64_t frames = limit_in(invocation->request, "frames");
    for (uint64_t frame = 0; frame < frames; frame++) {
        if (frame)
            sleep(1);
        json_t *status = ask(invocation, json_pack("{ss}", "command", "status"), error);
        json_t *talking =
            status
                ? ask(invocation, json_pack("{ss,sb}", "command", "calls", "talking", true), error)
                : NULL;
        json_t *screen = json_pack("{so,so}", "status", status, "talking", talking);
        if (!screen)
            return false;
        if (invocation->json)
            print_json(screen);
        else
            draw_top(status, json_object_get(talking, "calls"));
        json_decref(screen);
        if (!print_flush(error))
            return false;
    }
    return true;
}

bool live_events(const struct invocation *invocation, struct error *error)
{
    uint64_t count = limit_in(invocation->request, "count");
    json_t *result = ask(invocation, json_pack("{ss}", "command", "subscribe"), error);
    if (!result)
        return false;
    json_decref(result);
    while (count) {
        json_t *event;
        if (!connection_receive(invocation->connection, NEVER, &event, error))
            return false;
        if (!event)
            continue;
        if (invocation->json) {
            print_json(event);
        } else {
            json_object_del(event, "version");
            print_line(event, stdout);
        }
        json_decref(event);
        if (!print_flush(error))
            return false;
        count--;
    }
    return true;
}

/* The file is whole after each frame, so Ctrl-C needs no handler. */
static bool save_frames(struct connection *connection, struct pcap_file *file, uint64_t count,
                        nanos deadline, struct error *error)
{
    for (bool ended = false; count && !ended;) {
        json_t *event;
        if (!pcap_file_flush(file, error) ||
            !connection_receive(connection, deadline, &event, error))
            return false;
        uint8_t frame[CAPTURED_FRAME_MAX];
        const ptrdiff_t size = text_from_hex(text_in(event, "frame"), frame, sizeof(frame));
        if (size > 0) {
            pcap_file_write(file, frame, size, number_in(event, "microseconds") * MICROSECOND);
            count--;
        }
        if (!strcmp(text_in(event, "event"), "events_lost"))
            log_warning("%lld frames were not captured", number_in(event, "count"));
        ended = !event || !strcmp(text_in(event, "event"), "capture_ended");
        json_decref(event);
    }
    return true;
}

bool live_capture(const struct invocation *invocation, struct error *error)
{
    json_t *request = invocation->request;
    const uint64_t count = limit_in(request, "count"), seconds = limit_in(request, "seconds");
    json_t *result =
        ask(invocation,
            json_pack("{ss,ss}", "command", "capture", "name", text_in(request, "name")), error);
    struct pcap_file *file =
        result ? pcap_file_create_keeping(text_in(request, "file"), error) : NULL;
    json_decref(result);
    if (!file)
        return false;
    const bool saved = save_frames(invocation->connection, file, count,
                                   clock_read(CLOCK_MONOTONIC) + (nanos)seconds * SECOND, error);
    return pcap_file_close(file, error) && saved;
}
