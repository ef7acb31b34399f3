#include "tests/support/testing.h"

#include <iconv.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/file.h"

static void assert_reads_as(const char *encoding, const char *saved, const char *expected)
{
    char octets[200], *out = octets, *in = (char *)saved;
    size_t in_left = strlen(saved), out_left = sizeof(octets), size;
    iconv_t converter = iconv_open(encoding, "UTF-8");
    assert_int_equal(iconv(converter, &in, &in_left, &out, &out_left), 0);
    iconv_close(converter);
    struct error error;
    char *text = file_text_from_saved((uint8_t *)octets, out - octets, &size, &error);
    assert_non_null(text);
    assert_string_equal(text, expected);
    assert_int_equal(size, strlen(expected));
    free(text);
}

static void text_reads_the_same_however_it_was_saved(void **state)
{
    static const char *const encodings[] = {"UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE",
                                            "UTF-32BE"};
    for (size_t i = 0; i < ARRAY_SIZE(encodings); i++) {
        assert_reads_as(encodings[i], "[n\xc3\xa9]\r\nb\rc\n", "[n\xc3\xa9]\nb\nc\n");
        assert_reads_as(encodings[i], "\xef\xbb\xbf[n\xf0\x9f\x9a\x92]\r\n",
                        "[n\xf0\x9f\x9a\x92]\n");
    }
}

static void refusals_name_the_file(void **state)
{
    char path[] = "/tmp/crossband-file-XXXXXX";
    const int descriptor = mkstemp(path);
    assert_int_equal(write(descriptor, "abcd\0\1\2\3\4", 9), 9);
    struct error error;
    size_t size;
    assert_null(file_read(path, 8, &size, &error));
    assert_contains(error.text, path);
    assert_null(file_read_text(path, 100, &size, &error));
    assert_contains(error.text, path);
    assert_true(file_check_private(path, &error));
    fchmod(descriptor, 0604);
    assert_false(file_check_private(path, &error));
    close(descriptor);
    unlink(path);
    assert_null(file_read(path, 100, &size, &error));
    assert_contains(error.text, "No such file");
    assert_null(file_read("/dev/zero", 1000, &size, &error));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(text_reads_the_same_however_it_was_saved),
        cmocka_unit_test(refusals_name_the_file),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
