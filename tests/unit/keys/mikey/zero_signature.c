/* wolfSSL 5.5.4 accepts r = s = 0 only until its tables of points are warm. So this is a program of
 * its own, and the forgery is the first curve arithmetic in it. */
#include "tests/unit/keys/mikey/fixture.h"

#include "keys/mikey/eccsi.h"

/* From RFC 6507 Appendix A. */
#define KPAK                                                                                       \
    "0450d4670bde75244f28d2838a0d25558a7a72686d4522d4c8273fb6442aebfa93"                           \
    "dbdd37551afd263b5dfd617f3960c65a8c298850ff99f20366dce7d4367217f4"
#define PVT                                                                                        \
    "04758a142779be89e829e71984cb40ef758cc4ad775fc5b9a3e1c8ed52f6fa36d9"                           \
    "a79d247692f4eda3a6bdab77d6aa6474a464ae4934663c5265ba7018ba091f79"
#define R "269d4c8fdeb66a74e4ef8c0d5dcc597ddfe6029c2affc4936008cd2cc1045d81"
#define S "e09b528d0ef8d6df1aa3ecbf80110cfcec9fc68252cebb679f4134846940ccfd"
#define ZERO "0000000000000000000000000000000000000000000000000000000000000000"
#define PRIME "ffffffff00000001000000000000000000000000ffffffffffffffffffffffff"
#define ORDER "ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551"

static bool verifies(const char *signature_hex)
{
    static const uint8_t message[] = "message";
    const struct identifier signer = {26, "2011-02\0tel:+447700900123"};
    uint8_t kpak[ECCSI_POINT_SIZE], signature[ECCSI_SIGNATURE_SIZE];
    hex_octets(KPAK, kpak, sizeof(kpak));
    hex_octets(signature_hex, signature, sizeof(signature));
    return eccsi_verify(kpak, &signer, message, sizeof(message), signature);
}

static void zeros_are_no_signature_in_a_fresh_process(void **state)
{
    assert_false(verifies(ZERO ZERO PVT));
}

static void nor_are_their_equivalents(void **state)
{
    const char *const forged[] = {ZERO ORDER PVT, PRIME ZERO PVT, PRIME ORDER PVT, ORDER ZERO PVT,
                                  ORDER S PVT,    ZERO S PVT,     R ZERO PVT,      R ORDER PVT};
    for (size_t i = 0; i < ARRAY_SIZE(forged); i++)
        assert_false(verifies(forged[i]));
}

static void the_rfcs_signature_is_one(void **state)
{
    assert_true(verifies(R S PVT));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(zeros_are_no_signature_in_a_fresh_process),
        cmocka_unit_test(nor_are_their_equivalents),
        cmocka_unit_test(the_rfcs_signature_is_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
