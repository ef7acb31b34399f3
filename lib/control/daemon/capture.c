/* Streams one call's frames to one client, which writes the file: the daemon opens no path that a
 * client chose. */
#include "base/text.h"
#include "lib/control/daemon/daemon.h"

#define TOPIC_CAPTURE "capture"

struct capturer {
    struct daemon *daemon;
    bool running;
    uint64_t serial; /* of the call */
};

static void end_capture(struct capturer *capturer)
{
    plane_tap(capturer->daemon->gateway->plane, NULL);
    server_publish(capturer->daemon->server, TOPIC_CAPTURE, "capture_ended", json_object());
    server_end_topic(capturer->daemon->server, TOPIC_CAPTURE);
    capturer->running = false;
}

static void forward_frames(void *state)
{
    struct capturer *capturer = state;
    struct daemon *daemon = capturer->daemon;
    if (!capturer->running)
        return;
    if (!calls_find_serial(daemon->gateway, capturer->serial) ||
        !server_has_subscribers(daemon->server, TOPIC_CAPTURE))
        end_capture(capturer);
    struct tapped_frame frame;
    while (plane_next_tapped(daemon->gateway->plane, &frame)) {
        char hex[2 * FRAME_MAX + 1];
        text_to_hex(frame.octets, frame.size, hex);
        server_publish(daemon->server, TOPIC_CAPTURE, "frame",
                       json_pack("{sI,sb,ss}", "microseconds",
                                 (json_int_t)(frame.wall_time / MICROSECOND), "sent", frame.sent,
                                 "frame", hex));
    }
}

static json_t *handle_capture(void *state, struct request *request, struct error *error)
{
    struct capturer *capturer = state;
    struct gateway *gateway = capturer->daemon->gateway;
    forward_frames(capturer);
    if (capturer->running)
        return refusal(error, "another capture is running");
    const struct live_call *call = calls_require(gateway, request_text(request, "name"), error);
    if (!call)
        return NULL;
    capturer->running = true;
    capturer->serial = call->serial;
    plane_tap(gateway->plane, call->call);
    request_subscribe(request, TOPIC_CAPTURE);
    return json_object();
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    ((struct capturer *)state)->daemon = daemon;
    return true;
}

static const struct command commands[] = {
    {"capture", handle_capture, .audited = true, .arguments = {{"name", .required = true}}},
    {0},
};

const struct service capture_service = {
    .size = sizeof(struct capturer),
    .commands = commands,
    .start = start,
    .tick = forward_frames,
};
