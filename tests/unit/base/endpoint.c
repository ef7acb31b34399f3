#include "tests/support/testing.h"

#include "base/endpoint.h"

static void endpoints_read_and_print_alike(void **state)
{
    static const char *const good[] = {"198.18.0.1:20000", "[2001:db8::1]:65535"};
    static const char *const bad[] = {
        "",           "198.18.0.1", "198.18.0.1:0",   ":5",           "[::1]", "198.18.0.1:65536",
        "198.18.0:5", "[::1:5",     "name.example:5", "2001:db8::1:5"};
    struct endpoint endpoint;
    char text[ENDPOINT_TEXT_MAX];
    for (size_t i = 0; i < ARRAY_SIZE(good); i++) {
        assert_true(endpoint_from_text(good[i], &endpoint));
        assert_int_equal(ip_is_v4(&endpoint.ip), i == 0);
        assert_string_equal(endpoint_to_text(&endpoint, text), good[i]);
    }
    for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
        if (endpoint_from_text(bad[i], &endpoint))
            fail_msg("\"%s\" was accepted", bad[i]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(endpoints_read_and_print_alike)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
