/* The order in which key messages leave the queue. */
#include <stdio.h>

#include "lib/control/otar/queue.h"
#include "tests/support/testing.h"

enum { MESSAGES = 2000, CLIENTS = 7, WINDOW = 2 };

static const struct otar_config config = {
    .max_messages = 3, .max_per_client = 2, .retry = SECOND, .retry_max = 5 * SECOND};

static struct otar_queue queue;
static struct otar_destination destination;
static struct otar_message messages[MESSAGES];
static unsigned count;

static int begin(void **state)
{
    otar_queue_init(&queue, &config);
    otar_destination_init(&destination);
    count = 0;
    return 0;
}

static int end(void **state)
{
    while (!TAILQ_EMPTY(&queue.messages))
        otar_queue_remove(&queue, TAILQ_FIRST(&queue.messages));
    return queue.conversations || destination.sending_count;
}

static struct otar_message *draft(unsigned client, enum otar_priority priority)
{
    struct otar_message *message = &messages[count];
    *message = (struct otar_message){.id = ++count, .priority = priority, .unit = client};
    snprintf(message->client, sizeof(message->client), "sip:%u@mc.example", client);
    return message;
}

static struct otar_message *add(unsigned client, enum otar_priority priority)
{
    struct otar_message *message = draft(client, priority);
    otar_queue_add(&queue, message, &destination);
    otar_queue_release(message);
    return message;
}

static struct otar_message *next(void)
{
    return otar_queue_next_within(&destination, WINDOW);
}

static void nothing_leaves_before_it_is_stored(void **state)
{
    struct otar_message *first = draft(1, OTAR_ROUTINE);
    otar_queue_add(&queue, first, &destination);
    const struct otar_message *second = add(1, OTAR_ROUTINE);
    assert_null(next());
    otar_queue_release(first);
    assert_ptr_equal(next(), first);
    otar_queue_end(first);
    assert_null(next());
    otar_queue_remove(&queue, first);
    assert_ptr_equal(next(), second);
}

static void urgent_messages_pass_a_full_window_and_a_backoff(void **state)
{
    for (unsigned client = 0; client <= WINDOW; client++)
        add(client, OTAR_ROUTINE);
    assert_ptr_equal(next(), &messages[0]);
    assert_ptr_equal(next(), &messages[1]);
    assert_null(next());
    const struct otar_message *urgent = add(0, OTAR_URGENT);
    assert_ptr_equal(next(), urgent);
    otar_queue_put_back(&queue, &messages[1], 0);
    urgent = add(1, OTAR_URGENT);
    assert_ptr_equal(next(), urgent);
}

static void backoffs_double_up_to_their_limit(void **state)
{
    struct otar_message *message = add(1, OTAR_ROUTINE);
    for (unsigned failures = 0; failures < 100; failures++) {
        assert_ptr_equal(next(), message);
        otar_queue_put_back(&queue, message, SECOND);
        assert_int_equal(otar_queue_backoff_end(message) / SECOND - 1,
                         failures < 3 ? 1 << failures : 5);
        assert_null(next());
        otar_queue_wake_client(&queue, "", "SIP:1@MC.example");
    }
}

static void each_direction_and_priority_has_its_own_room(void **state)
{
    struct error error;
    add(1, OTAR_ROUTINE);
    add(1, OTAR_ROUTINE);
    assert_false(otar_queue_has_room(&queue, draft(1, OTAR_ROUTINE), &error));
    assert_true(otar_queue_has_room(&queue, draft(2, OTAR_ROUTINE), &error));
    add(2, OTAR_ROUTINE);
    struct otar_message *another = draft(3, OTAR_ROUTINE);
    assert_false(otar_queue_has_room(&queue, another, &error));
    assert_true(otar_queue_has_room(&queue, draft(1, OTAR_URGENT), &error));
    another->direction = TO_LMR;
    assert_true(otar_queue_has_room(&queue, another, &error));
}

static void assert_nothing_was_due_first(const struct otar_message *sent)
{
    const struct otar_message *other;
    TAILQ_FOREACH (other, &queue.messages, link)
        if (other->unit == sent->unit)
            assert_true(other->priority < sent->priority ||
                        (other->priority == sent->priority && other->id >= sent->id));
}

static void order_holds_whatever_fails(void **state)
{
    uint64_t seed = 25;
    unsigned delivered = 0;
    for (unsigned step = 0; delivered < MESSAGES; step++) {
        assert_in_range(step, 0, 100 * MESSAGES);
        const uint32_t choice = seeded_random(&seed) % 16, client = seeded_random(&seed) % CLIENTS;
        struct otar_message *message = TAILQ_FIRST(&destination.sending);
        if (choice < 2 && count < MESSAGES) {
            add(client, seeded_random(&seed) % 4 ? OTAR_ROUTINE : OTAR_URGENT);
        } else if (choice < 4 && message) {
            otar_queue_put_back(&queue, message, 0);
        } else if (choice < 8 && message) {
            otar_queue_end(message);
            otar_queue_remove(&queue, message);
            delivered++;
        } else if (choice < 12) {
            char uri[32];
            snprintf(uri, sizeof(uri), "sip:%u@mc.example", client);
            otar_queue_wake_client(&queue, "", uri);
        } else if ((message = next())) {
            assert_nothing_was_due_first(message);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(nothing_leaves_before_it_is_stored, begin, end),
        cmocka_unit_test_setup_teardown(urgent_messages_pass_a_full_window_and_a_backoff, begin,
                                        end),
        cmocka_unit_test_setup_teardown(backoffs_double_up_to_their_limit, begin, end),
        cmocka_unit_test_setup_teardown(each_direction_and_priority_has_its_own_room, begin, end),
        cmocka_unit_test_setup_teardown(order_holds_whatever_fails, begin, end),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
