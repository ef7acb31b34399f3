/* The loop and the socket, with both ends on one thread. */
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/memory.h"
#include "lib/control/api/server.h"
#include "lib/control/loop/work.h"
#include "lib/proto/ctl/protocol.h"
#include "tests/unit/control/files.h"

#define ECHO "{\"command\":\"echo\",\"n\":1}\n"

enum { MAX_TURNS = 10000 };

static struct loop *loop;
static struct api_server *server;
static struct request *deferred;
static unsigned echoes;

static json_t *handle_echo(void *state, struct request *request, struct error *error)
{
    echoes++;
    return json_pack("{sI}", "n", (json_int_t)request_number(request, "n", 0));
}

static json_t *handle_large(void *state, struct request *request, struct error *error)
{
    echoes++;
    return json_pack("{so}", "text", json_sprintf("%*s", 1 << 20, ""));
}

static json_t *handle_slow(void *state, struct request *request, struct error *error)
{
    deferred = request;
    return request_defer(request);
}

static json_t *handle_subscribe(void *state, struct request *request, struct error *error)
{
    request_subscribe(request, TOPIC_EVENTS);
    return json_object();
}

static const struct command commands[] = {
    {"echo", handle_echo, .arguments = {{"n", ARGUMENT_NUMBER, .required = true}}},
    {"change", handle_echo, .audited = true,
     .arguments = {{.name = "name"}, {"settings", .type = ARGUMENT_OBJECT}}},
    {.name = "large", .handle = handle_large},
    {.name = "slow", .handle = handle_slow},
    {.name = "subscribe", .handle = handle_subscribe},
    {0},
};

static int set_up(void **state)
{
    struct error error;
    loop = loop_create(&error);
    server = server_create(loop);
    server_add_commands(server, commands, NULL);
    echoes = 0;
    deferred = NULL;
    return server_listen(server, files_path("socket"), &error) ? 0 : -1;
}

static int tear_down(void **state)
{
    server_destroy(server);
    loop_destroy(loop);
    return 0;
}

static void stop_loop(void *context)
{
    loop_stop(loop);
}

static void turn(void)
{
    struct timer timer = {.fire = stop_loop};
    loop_timer_start(loop, &timer, 100 * MICROSECOND);
    loop_run(loop);
}

static void say(int client, const char *text)
{
    for (size_t left = strlen(text), turns = 0; left && turns < MAX_TURNS; turns++, turn()) {
        const ssize_t sent = send(client, text, left, MSG_NOSIGNAL);
        text += MAX(sent, 0);
        left -= MAX(sent, 0);
    }
}

static int connect_and_say(const char *text)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof(address.sun_path), "%s", files_path("socket"));
    const int client = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
    assert_int_equal(connect(client, &address, sizeof(address)), 0);
    say(client, text);
    return client;
}

/* The next line, or "" once the server has hung up. */
static const char *hear(int client)
{
    static char line[4096];
    for (unsigned turns = 0; turns < MAX_TURNS; turns++, turn()) {
        const ssize_t size = recv(client, line, sizeof(line), MSG_PEEK);
        const char *end = size > 0 ? memchr(line, '\n', size) : NULL;
        if (size == 0 || (size < 0 && errno == ECONNRESET))
            return "";
        if (end) {
            line[recv(client, line, end + 1 - line, 0) - 1] = '\0';
            return line;
        }
    }
    fail_msg("no answer");
    return "";
}

static void assert_served(void)
{
    const int client = connect_and_say(ECHO);
    assert_string_equal(hear(client), "{\"version\":1,\"ok\":true,\"result\":{\"n\":1}}");
    close(client);
}

static void requests_are_answered_in_order_however_they_are_cut(void **state)
{
    const int client = connect_and_say("\r\n{\"command\":\"echo\",\"tag\":[7],");
    say(client, "\"n\":\"0x10\"}\r\n" ECHO "{\"command\":\"echo\",\"n\":3}");
    shutdown(client, SHUT_WR);
    assert_string_equal(hear(client),
                        "{\"version\":1,\"tag\":[7],\"ok\":true,\"result\":{\"n\":16}}");
    assert_contains(hear(client), "{\"n\":1}");
    assert_contains(hear(client), "{\"n\":3}");
    assert_string_equal(hear(client), "");
    close(client);
}

static void bad_requests_are_refused_without_echoing_a_key(void **state)
{
    static const char *const cases[][2] = {
        {"{\"key\": " HEX_16 "}\n", "not one well-formed JSON object"},
        {"[]\n", "a request is an object"},
        {"{\"command\":\"ecko\"}\n", "did you mean echo?"},
        {"{\"command\":\"" HEX_16 "\"}\n", "there is no command"},
        {"{\"command\":\"echo\",\"version\":2}\n", "speaks version 1"},
        {"{\"command\":\"echo\"}\n", "to be a whole number"},
        {"{\"command\":\"echo\",\"n\":-1}\n", "to be a whole number"},
        {"{\"command\":\"echo\",\"n\":1,\"colour\":1}\n", "echo takes no"},
    };
    const int client = connect_and_say("");
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        say(client, cases[i][0]);
        const char *reply = hear(client);
        assert_contains(reply, "\"ok\":false");
        assert_contains(reply, cases[i][1]);
        assert_null(strstr(reply, "a1b2"));
    }
    assert_int_equal(echoes, 0);
    close(client);
}

static void an_oversized_request_ends_its_connection(void **state)
{
    char *text = memset(memory_zeroed(REQUEST_MAX + 2), ' ', REQUEST_MAX + 1);
    const int client = connect_and_say(text);
    free(text);
    assert_contains(hear(client), "at most 262144 bytes");
    assert_string_equal(hear(client), "");
    close(client);
    assert_served();
}

static void a_client_that_does_not_read_gets_no_more_work_done(void **state)
{
    const int deaf = connect_and_say("{\"command\":\"large\"}\n" ECHO ECHO);
    const int halting = connect_and_say("{\"command\":");
    assert_served();
    assert_served();
    assert_int_equal(echoes, 3);
    close(deaf);
    close(halting);
    assert_served();
}

static void a_deferred_reply_keeps_its_place_and_may_outlive_its_client(void **state)
{
    const int client = connect_and_say("{\"command\":\"slow\"}\n" ECHO "{\"command\":\"slow\"}\n");
    assert_served();
    assert_int_equal(echoes, 1);
    request_finish(deferred, NULL, &(struct error){"too slow"});
    deferred = NULL;
    assert_contains(hear(client), "too slow");
    assert_contains(hear(client), "{\"n\":1}");
    assert_served();
    close(client);
    assert_served();
    request_finish(deferred, json_object(), NULL);
}

static void idle_clients_make_way_but_subscribers_stay(void **state)
{
    const int subscriber = connect_and_say("{\"command\":\"subscribe\"}\n");
    hear(subscriber);
    int idle[SERVER_MAX_CLIENTS];
    for (size_t i = 0; i < ARRAY_SIZE(idle); i++)
        idle[i] = connect_and_say(" ");
    assert_served();
    assert_string_equal(hear(idle[0]), "");
    assert_true(server_has_subscribers(server, TOPIC_EVENTS));
    for (size_t i = 0; i < ARRAY_SIZE(idle); i++)
        close(idle[i]);
    close(subscriber);
}

static void a_slow_subscriber_is_told_what_it_lost(void **state)
{
    enum { EVENTS = 1000 };
    const int client = connect_and_say("{\"command\":\"subscribe\"}\n");
    hear(client);
    for (int i = 0; i < EVENTS; i++)
        server_publish(server, TOPIC_EVENTS, "test",
                       json_pack("{so}", "text", json_sprintf("%3000s", "")));
    int heard = 0;
    const char *line;
    while (strstr(line = hear(client), "\"test\""))
        heard++;
    char expected[64];
    snprintf(expected, sizeof(expected), "\"events_lost\",\"count\":%d}", EVENTS - heard);
    assert_contains(line, expected);
    close(client);
}

static void a_change_is_audited_without_its_settings(void **state)
{
    const int subscriber = connect_and_say("{\"command\":\"subscribe\"}\n");
    hear(subscriber);
    close(connect_and_say(
        "{\"command\":\"change\",\"name\":\"fire\",\"settings\":{\"key\":\"a1b2\"}}\n"));
    const char *event = hear(subscriber);
    char who[48];
    snprintf(who, sizeof(who), "uid %u pid %d", getuid(), getpid());
    assert_contains(event, who);
    assert_contains(event, "\"what\":\"change name=\\\"fire\\\"\",\"ok\":true");
    close(subscriber);
}

static void the_socket_is_private_and_replaces_only_a_stale_one(void **state)
{
    struct stat status;
    assert_int_equal(stat(files_path("socket"), &status), 0);
    assert_int_equal(status.st_mode & 0777, 0660);
    struct api_server *rival = server_create(loop);
    struct error error;
    assert_false(server_listen(rival, files_path("socket"), &error));
    assert_contains(error.text, "is in use");
    files_write("plain", "text");
    assert_false(server_listen(rival, files_path("plain"), &error));
    assert_int_equal(mknod(files_path("stale"), S_IFSOCK | 0600, 0), 0);
    assert_true(server_listen(rival, files_path("stale"), &error));
    server_destroy(rival);
    assert_int_not_equal(access(files_path("stale"), F_OK), 0);
    assert_served();
}

static char order[16];

static void note(void *letter)
{
    order[strlen(order)] = *(char *)letter;
}

static void timers_fire_in_order_of_their_time(void **state)
{
    static const int milliseconds[] = {30, 10, 50, 20, 40, 25};
    static char letters[] = "abcdef";
    struct timer timers[ARRAY_SIZE(milliseconds)], end = {.fire = stop_loop};
    for (size_t i = 0; i < ARRAY_SIZE(timers); i++) {
        timers[i] = (struct timer){.fire = note, .context = &letters[i]};
        loop_timer_start(loop, &timers[i], milliseconds[i] * MILLISECOND);
    }
    loop_timer_stop(&timers[1]);
    loop_timer_start(loop, &timers[3], 45 * MILLISECOND);
    loop_timer_start(loop, &end, 60 * MILLISECOND);
    memset(order, 0, sizeof(order));
    loop_run(loop);
    assert_int_equal(strlen(order), ARRAY_SIZE(timers) - 1);
    assert_null(strchr(order, 'b'));
    for (size_t i = 1; order[i]; i++)
        assert_true(timers[order[i - 1] - 'a'].due <= timers[order[i] - 'a'].due);
}

static void post_from_afar(void *context)
{
    loop_post(loop, note, gettid() == getpid() ? "?" : "p");
}

static void note_if_ran(void *letter, bool ran)
{
    note(ran ? letter : "?");
}

static void offloaded_work_posts_back_before_it_is_done(void **state)
{
    memset(order, 0, sizeof(order));
    work_queue_add(loop_work_queue(loop), post_from_afar, note_if_ran, "d");
    loop_settle(loop);
    assert_string_equal(order, "pd");
}

/* Returns the attributes to put back. */
static pthread_attr_t forbid_threads(void)
{
    pthread_attr_t usual, impossible;
    pthread_getattr_default_np(&usual);
    pthread_attr_init(&impossible);
    pthread_attr_setstacksize(&impossible, (size_t)1 << 60);
    assert_int_equal(pthread_setattr_default_np(&impossible), 0);
    return usual;
}

static void note_and_add_another(void *letter, bool ran)
{
    note_if_ran(letter, ran);
    work_queue_add(loop_work_queue(loop), note, note_if_ran, "b");
}

static void settling_runs_every_job_even_without_a_thread(void **state)
{
    memset(order, 0, sizeof(order));
    const pthread_attr_t usual = forbid_threads();
    work_queue_add(loop_work_queue(loop), note, note_and_add_another, "a");
    loop_settle(loop);
    pthread_setattr_default_np(&usual);
    assert_string_equal(order, "aabb");
}

static void slow_work_waits_until_there_is_a_thread_for_it(void **state)
{
    memset(order, 0, sizeof(order));
    struct work_queue *queue = work_queue_create(loop, 1, false);
    const pthread_attr_t usual = forbid_threads();
    work_queue_add(loop_work_queue(loop), post_from_afar, note_if_ran, "d");
    work_queue_add(queue, post_from_afar, note_if_ran, "q");
    assert_served();
    pthread_setattr_default_np(&usual);
    assert_string_equal(order, "");
    for (unsigned turns = 0; strlen(order) < 4 && turns < 10 * MAX_TURNS; turns++)
        turn();
    assert_true(strlen(order) == 4 && !strchr(order, '?'));
    work_queue_destroy(queue);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(requests_are_answered_in_order_however_they_are_cut),
        TEST(bad_requests_are_refused_without_echoing_a_key),
        TEST(an_oversized_request_ends_its_connection),
        TEST(a_client_that_does_not_read_gets_no_more_work_done),
        TEST(a_deferred_reply_keeps_its_place_and_may_outlive_its_client),
        TEST(idle_clients_make_way_but_subscribers_stay),
        TEST(a_slow_subscriber_is_told_what_it_lost),
        TEST(a_change_is_audited_without_its_settings),
        TEST(the_socket_is_private_and_replaces_only_a_stale_one),
        TEST(timers_fire_in_order_of_their_time),
        TEST(offloaded_work_posts_back_before_it_is_done),
        TEST(settling_runs_every_job_even_without_a_thread),
        TEST(slow_work_waits_until_there_is_a_thread_for_it),
    };
    return cmocka_run_group_tests(tests, files_set_up, files_tear_down);
}
