#include "tests/support/testing.h"

#include "base/error.h"
#include "base/text.h"

static void hostile_text_stays_on_one_line(void **state)
{
    char shown[64];
    text_printable(shown, sizeof(shown), "a\nb\x1b[2J \xc3\xa9 \xff\xc2\x9b");
    assert_string_equal(shown, "a\\x0ab\\x1b[2J \xc3\xa9 \\xff\\xc2\\x9b");
    text_printable(shown, sizeof(shown), "\xef\xbf\xbd\xef\xbf\xbe\xef\xbf\xbf");
    assert_string_equal(shown, "\xef\xbf\xbd\\xef\\xbf\\xbe\\xef\\xbf\\xbf");

    struct error error;
    error_set(&error, "peer said %s", "x\r\ny");
    error_prefix(&error, "file:%d", 3);
    assert_string_equal(error.text, "file:3: peer said x\\x0d\\x0ay");
}

static void cut_text_ends_between_characters(void **state)
{
    char shown[4];
    text_printable(shown, sizeof(shown), "ab\xc3\xa9");
    assert_string_equal(shown, "ab");
}

static void numbers_are_whole_and_in_range(void **state)
{
    uint64_t number;
    assert_true(text_to_number("0X2b17", 0xffff, &number));
    assert_int_equal(number, 0x2b17);
    assert_true(text_to_number("010", 10, &number));
    assert_int_equal(number, 10);

    const char *const refused[] = {"", "0x", "-1", "12a", "1 2", "18446744073709551616"};
    for (size_t i = 0; i < ARRAY_SIZE(refused); i++)
        assert_false(text_to_number(refused[i], UINT64_MAX, &number));
    assert_false(text_to_number("11", 10, &number));
}

static void hex_reads_as_people_write_it(void **state)
{
    uint8_t octets[3];
    char written[7];
    assert_int_equal(text_from_hex("0xAB cd:0F", octets, sizeof(octets)), 3);
    text_to_hex(octets, sizeof(octets), written);
    assert_string_equal(written, "abcd0f");
    assert_int_equal(text_from_hex("abc", octets, sizeof(octets)), -1);
    assert_int_equal(text_from_hex("00112233", octets, sizeof(octets)), -1);
    assert_int_equal(text_from_hex("0g", octets, sizeof(octets)), -1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(hostile_text_stays_on_one_line),
        cmocka_unit_test(cut_text_ends_between_characters),
        cmocka_unit_test(numbers_are_whole_and_in_range),
        cmocka_unit_test(hex_reads_as_people_write_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
