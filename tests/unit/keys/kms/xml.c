#include "tests/unit/keys/mikey/fixture.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/base64.h"
#include "base/secret.h"
#include "base/xml.h"

static struct error error;

static xmlDoc *parse(const char *text)
{
    return xml_parse(text, strlen(text), 1 << 20, &error);
}

static void a_dtd_is_refused_in_any_encoding(void **state)
{
    static const char text[] = "<!DOCTYPE a [<!ENTITY b \"c\">]><a>&b;</a>";
    char wide[2 * sizeof(text)] = {0};
    for (size_t i = 0; text[i]; i++)
        wide[2 * i] = text[i];
    assert_refused(parse(text), "DTD");
    assert_refused(xml_parse(wide, 2 * strlen(text), 1000, &error), "DTD");
    assert_refused(parse("<!DOCTYPE a SYSTEM \"absent.dtd\"><a/>"), "DTD");
    assert_refused(parse("<?xml version='1.0' encoding='UTF-7'?>+ADw-!DOCTYPE a+AD4-<a/>"),
                   "bad XML");
}

static void bad_xml_is_refused_with_its_line(void **state)
{
    assert_refused(parse("<a>\n<b>\n</a>"), "line 3: bad XML");
    assert_refused(parse("<a>&b;</a>"), "bad XML");
    assert_refused(parse("<x:a/>"), "bad XML");
    assert_refused(parse("<a/><a/>"), "bad XML");
    assert_refused(parse(" \n"), "empty");
    assert_refused(xml_parse(NULL, 0, 10, &error), "empty");
    assert_refused(xml_parse("<a>  </a>", 9, 8, &error), "limit of 8 bytes");
}

static bool accepts(unsigned depth, unsigned attributes)
{
    char text[8192], *end = stpcpy(text, "<a");
    for (unsigned i = 0; i < attributes; i++)
        end += sprintf(end, " b%u = ''", i);
    for (unsigned i = 1; i < 2 * depth; i++)
        end = stpcpy(end, i < depth ? "><a" : "></a");
    stpcpy(end, ">");
    xmlDoc *document = parse(text);
    xmlFreeDoc(document);
    return document;
}

static void depth_and_attributes_have_limits(void **state)
{
    assert_done(accepts(XML_DEPTH_LIMIT, XML_ATTRIBUTE_LIMIT));
    assert_refused(accepts(XML_DEPTH_LIMIT + 1, 0), "too deeply");
    assert_refused(accepts(1, XML_ATTRIBUTE_LIMIT + 1), "too many attributes");
}

static void values_are_read_by_namespace(void **state)
{
    xmlDoc *document = parse("\xef\xbb\xbf\r\n<?xml version='1.0' encoding='UTF-16'?>"
                             "<p:a xmlns:p='urn:p' xmlns:q='urn:q' on='1'><q:n>7</q:n>\n"
                             "<p:n> 4<!-- -->2\r\n</p:n><p:t>1970-01-02T02:00:00.5+02:00</p:t>"
                             "<p:t>1970-01-02T00:00:00</p:t><p:t>1970-01-02T00:00:00Z</p:t></p:a>");
    assert_done(document);
    const xmlNode *root = xmlDocGetRootElement(document);
    uint64_t number;
    int64_t time;
    bool on;
    assert_done(xml_read_number(xml_require(root, "n", &error), 42, &number, &error));
    assert_int_equal(number, 42);
    assert_refused(xml_read_number(xml_optional(root, "n"), 41, &number, &error),
                   "line 2: n: not a");
    assert_refused(xml_require(root, "m", &error), "a: m is missing");
    assert_refused(xml_read_time(xml_child(root, "urn:q", "n"), &time, &error), "not a time");
    assert_true(xml_read_boolean(xml_attribute(root, "on"), &on, &error) && on);
    unsigned count = 0;
    for (const xmlNode *t = xml_optional(root, "t"); t; t = xml_next(t), count++) {
        assert_done(xml_read_time(t, &time, &error));
        assert_int_equal(time, 86400);
    }
    assert_int_equal(count, 3);
    xmlFreeDoc(document);
}

static void written_text_stays_text(void **state)
{
    xmlNode *root = xml_new("urn:p", "a");
    xml_add(root, "b", "</b>&amp;\x01\xff");
    xml_set(root, "c", "\"&amp;<");
    char *text = xml_serialize(root->doc, NULL), value[32];
    xmlFreeDoc(root->doc);
    root = xmlDocGetRootElement(parse(text));
    assert_done(xml_read_text(xml_child(root, "urn:p", "b"), value, sizeof(value), &error));
    assert_string_equal(value, "</b>&amp;\\x01\\xff");
    assert_done(xml_read_text(xml_attribute(root, "c"), value, sizeof(value), &error));
    assert_string_equal(value, "\"&amp;<");
    xmlFreeDoc(root->doc);
    secret_release(text);
}

static void base64_matches_rfc_4648(void **state)
{
    static const char *const texts[] = {"",         "Zg==",     "Zm8=",    "Zm9v",
                                        "Zm9vYg==", "Zm9vYmE=", "Zm9vYmFy"};
    uint8_t octets[6];
    char text[BASE64_CAPACITY(6)];
    for (size_t size = 0; size < ARRAY_SIZE(texts); size++) {
        base64_encode((const uint8_t *)"foobar", size, text);
        assert_string_equal(text, texts[size]);
        assert_int_equal(base64_decode(text, octets, size), size);
        assert_memory_equal(octets, "foobar", size);
    }
    assert_int_equal(base64_decode(" Zm\r\n9 vYg", octets, 6), 4);
    const char *const loose[] = {"Zh==", "Zg=", "Zg=\n===", "Z\vg"};
    for (size_t i = 0; i < ARRAY_SIZE(loose); i++)
        assert_true(base64_decode(loose[i], octets, 1) == 1 && octets[0] == 'f');
    const char *const refused[] = {"Zm9vY", "Zg==Zg==", "Zm9*", "Zm9vYmFyZg=="};
    for (size_t i = 0; i < ARRAY_SIZE(refused); i++)
        assert_int_equal(base64_decode(refused[i], octets, sizeof(octets)), -1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_dtd_is_refused_in_any_encoding),
        cmocka_unit_test(bad_xml_is_refused_with_its_line),
        cmocka_unit_test(depth_and_attributes_have_limits),
        cmocka_unit_test(values_are_read_by_namespace),
        cmocka_unit_test(written_text_stays_text),
        cmocka_unit_test(base64_matches_rfc_4648),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
