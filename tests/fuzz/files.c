/* The files that an operator gives: configuration, keys, tables and coded speech. */
#include <strings.h>
#include <zlib.h>

#include "base/base64.h"
#include "base/file.h"
#include "base/secret.h"
#include "base/text.h"
#include "keys/import/formats.h"
#include "keys/table/table.h"
#include "lib/control/config/config.h"
#include "lib/datapath/identity/directory.h"
#include "lib/datapath/rtp/amrwb_fmtp.h"
#include "lib/proto/audio/frames.h"
#include "lib/proto/files/identity_csv.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/offline.h"

#define HEX_16 "000102030405060708090a0b0c0d0e0f"
#define UNITS "unit,id\r\n9001,sip:ann@mc.example\r\n\"0x232a\";\"sip:bo@mc.example\"\r\n"
#define DSD_KEYS "keyid(hex),value0,value1,value2,value3\n0001,123456789ABCDEF,,,\n2b17,1,2,3,4\n"

/* As `crossband check` does. */
static bool check(const char *path)
{
    static const struct offline_ops ops = {0};
    struct config *config = config_load(path, &fuzz_error);
    struct gateway *gateway = config ? gateway_open(config, &ops, &fuzz_error) : NULL;
    const bool good = gateway;
    gateway_close(gateway);
    return good;
}

static bool run_config(const uint8_t *input, size_t size)
{
    return check(fuzz_file("crossband.ini", input, size));
}

static void seed_group(enum lmr_kind kind, const char *settings)
{
    struct lab_group group = fuzz_group(kind, FLOOR_SERVER);
    group.settings = settings;
    *group.call.lmr.key = '\0';
    char text[4096] = FUZZ_NODE;
    FILE *out = fmemopen(text, sizeof(text), "a");
    lab_group_write(&group, out);
    fclose(out);
    fuzz_seed_text(text);
}

/* `check` contacts none of them. */
static void seed_peers(void)
{
    fuzz_seed_text("[node]\nidentity = sip:gateway@iwf.example\nstate = state.db\ncores = 0,2-3\n"
                   "[port lan]\ndevice = 0000:3b:00.0\naddress = 198.18.0.1/24\n"
                   "[calls]\nports = 50000-50999\nlmr_address = 198.18.0.1\n"
                   "[kms mc]\nuri = kms.mc.example\nurl = https://kms.mc.example/\n"
                   "quirks = ignore-status\n"
                   "[gms mc]\nuri = sip:gms@mc.example\nserver = [2001:db8::9]:5061\nrole = peer\n"
                   "tls_name = gms.mc.example\nxcap_root = https://gms.mc.example\n"
                   "groups = sip:fire@mc.example\n"
                   "[sip]\nlisten = 192.0.2.10:5060\nrfss = 01.001.bee07\n"
                   "[rfss north]\nid = 02.ad5.bee07\naddress = 192.0.2.30:5060\n"
                   "[mcptt county]\naddress = 192.0.2.20:5060\nfloor_key = clear\n"
                   "controlling = sip:controlling@mc.example\n"
                   "participating = sip:participating@mc.example\n"
                   "[kme kmf]\nsystem = p25\nuri = sip:kmf@iwf.example\n"
                   "address = 192.0.2.30:64414\nlisten = 0.0.0.0:64414\n"
                   "radio_network = 10.64.0.0/16\n");
}

static void prepare_config(void)
{
    char *keys = fuzz_keys(LMR_P25_ISSI);
    fuzz_file("keys.ini", keys, strlen(keys));
    free(keys);
    fuzz_file("units.csv", UNITS, strlen(UNITS));
    seed_group(LMR_P25_ISSI, "mcptt_gain = -3.5 ; dB\nfloor_talk_limit = 1min\nlmr_nac = 0x293");
    seed_group(LMR_P25_DFSI, "lmr_control_local = [2001:db8::1]:7000\n"
                             "lmr_control_remote = [2001:db8::3]:7000\nlmr_channel = 2");
    seed_group(LMR_TETRA, "lmr_frames = 4");
    seed_peers();
    fuzz_seed_text("\xef\xbb\xbf" FUZZ_NODE "gateway = 198.18.0.9\nvlan = 7\n"
                   "mac = 02:00:00:00:00:01\r\n[log]\nlevel = \"debug\"\n[metrics]\nlisten = 9464\n"
                   "[identities p25]\ntable = units.csv\nunits = 9100-9499, 9600-9699\n"
                   "allow = sip:*@mc.example\nradio_id = sip:r{unit}@iwf.example\n");
}

static bool run_key_file(const uint8_t *input, size_t size)
{
    fuzz_file("keys.ini", input, size);
    return check(fuzz_file("crossband.ini", FUZZ_NODE, strlen(FUZZ_NODE)));
}

static void prepare_key_file(void)
{
    for (enum lmr_kind kind = LMR_P25_DFSI; kind <= LMR_TETRA; kind++) {
        char *keys = fuzz_keys(kind);
        fuzz_seed_text(keys);
        free(keys);
    }
    fuzz_file("keys.csv", DSD_KEYS, strlen(DSD_KEYS));
    fuzz_seed_text("[gmk all]\ngroups = *\nid = 7\nkey = " HEX_16 "\nrand = " HEX_16 "\n"
                   "activation = 2027-01-31\nexpiry = 2028-01-31T08:00:00+01:00\n"
                   "[p25 old]\nalgorithm = des\nid = 9\nkey = 01:23:45:67 89abcdef\nsln = 5\n"
                   "keyset = 2\n[import more]\nfile = keys.csv\nformat = dsd\nshort_keys = des\n");
}

static bool run_key_import(const uint8_t *input, size_t size)
{
    struct imported_keys keys = {0};
    const struct import_options options = {.short_key_algorithm = P25_DES};
    bool good = key_import(input, size, &options, &keys, &fuzz_error);
    import_clear_keys(&keys);
    good |= import_ekc_contents(input, size, &keys, &(struct error){0});
    import_clear_keys(&keys);
    return good;
}

static void prepare_key_import(void)
{
    fuzz_seed_text(DSD_KEYS);
    fuzz_seed_text("{\"0x0001\": {\"algid\": \"0x81\", \"key\": [\"0x01\", 2,3,4,5,6,7,\"8\",]},}");
    fuzz_seed_text("<InnerContainer version='1.1'><Keys><KeyItem><Name>a</Name><Sln>5</Sln>"
                   "<KeysetId>2</KeysetId><ActiveKeyset>false</ActiveKeyset><KeyId>6</KeyId>"
                   "<KeyTypeAuto>true</KeyTypeAuto><AlgorithmId>129</AlgorithmId>"
                   "<Key>0123456789ABCDEF</Key></KeyItem></Keys></InnerContainer>");
}

/* The input is the outer XML, which is packed here. Reaching the password's check is a success. */
static bool run_ekc(const uint8_t *input, size_t size)
{
    const char *count = memmem(input, size, "<IterationCount>1<", strlen("<IterationCount>1<"));
    if (!count && memmem(input, size, "IterationCount", strlen("IterationCount")))
        return false; /* two million rounds are allowed, and would be most of the run */
    const uint32_t length = (uint32_t)size, room = 2 * length + 128;
    uint8_t *packed = memcpy(memory_zeroed(sizeof(length) + room), &length, sizeof(length));
    z_stream stream = {.next_in = (uint8_t *)input,
                       .avail_in = length,
                       .next_out = packed + sizeof(length),
                       .avail_out = room};
    REQUIRE(deflateInit2(&stream, 0, Z_DEFLATED, 16 + 9, 1, Z_DEFAULT_STRATEGY) == Z_OK);
    REQUIRE(deflate(&stream, Z_FINISH) == Z_STREAM_END);
    struct imported_keys keys = {0};
    const bool good = key_import(packed, sizeof(length) + stream.total_out,
                                 &(struct import_options){.password = "word"}, &keys, &fuzz_error);
    import_clear_keys(&keys);
    deflateEnd(&stream);
    free(packed);
    return good || strstr(fuzz_error.text, "password is wrong");
}

static void prepare_ekc(void)
{
    fuzz_seed_text("<OuterContainer version='1.0'><KeyDerivation>"
                   "<DerivationAlgorithm>PBKDF2</DerivationAlgorithm>"
                   "<HashAlgorithm>SHA512</HashAlgorithm><Salt>c2FsdA==</Salt>"
                   "<IterationCount>1</IterationCount><KeyLength>32</KeyLength></KeyDerivation>"
                   "<EncryptedData><CipherData><CipherValue>" HEX_16 HEX_16
                   "</CipherValue></CipherData></EncryptedData></OuterContainer>");
}

static bool run_identities(const uint8_t *input, size_t size)
{
    struct identity_table table = {0};
    const bool good = identity_csv_read(&table, fuzz_file("units.csv", input, size), &fuzz_error);
    for (size_t i = 0; good && i < table.count; i++)
        REQUIRE(identity_csv_find(&table, table.rows[i].unit) == &table.rows[i]);
    identity_csv_free(&table);
    return good;
}

static void prepare_identities(void)
{
    fuzz_seed_text(UNITS);
    fuzz_seed_text("# phones\nsip:cy@mc.example\t77\tCy\n");
}

static bool run_frame_file(const uint8_t *input, size_t size)
{
    static const char *const names[] = {"in.awb", "in.imbe", "in.tetra"};
    bool good = false;
    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        struct frame_list list = {0};
        good |= frame_list_read(&list, fuzz_file(names[i], input, size), &fuzz_error);
        for (size_t n = 0; n < list.count; n++)
            REQUIRE(list.frames[n].size <= CODED_FRAME_MAX);
        frame_list_free(&list);
    }
    return good;
}

static void prepare_frame_file(void)
{
    fuzz_seed_text("#!AMR-WB\n\x04seventeen octets.\x4cnoise\x7c\x74");
    fuzz_seed((const uint8_t[2 *IMBE_FRAME_SIZE]){0}, 2 * IMBE_FRAME_SIZE);
    fuzz_seed((const uint8_t[2 *TETRA_FRAME_SIZE]){0}, 2 * TETRA_FRAME_SIZE);
}

static struct directory *directory;

/* A talker's ID that fits a template is the one that the template gives for its unit. */
static void check_templates(const char *id)
{
    const uint32_t unit = directory_unit(directory, SYSTEM_P25, id);
    char radio[CALL_URI_MAX], phone[CALL_URI_MAX];
    if (!unit)
        return;
    REQUIRE(directory_radio_uri(directory, SYSTEM_P25, unit, radio));
    REQUIRE(directory_phone_uri(directory, SYSTEM_P25, unit, phone));
    REQUIRE(!strcasecmp(id, radio) || !strcasecmp(id, phone));
}

/* Encodings, and the small forms that many files share. */
static bool run_text(const uint8_t *input, size_t size)
{
    size_t converted_size;
    char *converted = file_text_from_saved(input, size, &converted_size, &fuzz_error);
    const bool good = converted;
    secret_release(converted);
    char *text = fuzz_text(input, size), printable[40], again[sizeof(printable)];
    text_printable(printable, sizeof(printable), text);
    for (const char *at = printable; *at; at++)
        REQUIRE((uint8_t)*at >= ' ');
    text_printable(again, sizeof(again), printable);
    base64_decode(text, (uint8_t *)again, sizeof(again));
    amrwb_fmtp_parse(text, &(struct amrwb_fmtp){0}, &fuzz_error);
    text_from_hex(text, (uint8_t *)again, sizeof(again));
    check_templates(text);
    text_to_number(text, UINT32_MAX, &(uint64_t){0});
    endpoint_from_text(text, &(struct endpoint){0});
    free(text);
    return good;
}

static void prepare_text(void)
{
    static const uint16_t wide[] = {0xfeff, 'a', '\r', '\n', 0xd83d, 0xde92};
    static const uint32_t wider[] = {0xfeff, 'a', '\r', 0x1f692};
    directory = directory_create(memory_checked(key_table_create(&fuzz_error)));
    directory_set_templates(directory, SYSTEM_P25,
                            &(struct uri_templates){"sip:r{unit}@iwf.example", "tel:{unit}0"});
    fuzz_seed_text("sip:r9001@IWF.example");
    fuzz_seed_text("tel:770");
    fuzz_seed(wide, sizeof(wide));
    fuzz_seed(wider, sizeof(wider));
    fuzz_seed_text("mode-set=0,1,2; octet-align=1; crc=0");
    fuzz_seed_text("[2001:db8::1]:20000");
    fuzz_seed_text("c2Fs dA==");
}

const struct fuzz_target config_target = {run_config, prepare_config};
const struct fuzz_target key_file_target = {run_key_file, prepare_key_file};
const struct fuzz_target key_import_target = {run_key_import, prepare_key_import};
const struct fuzz_target ekc_target = {run_ekc, prepare_ekc};
const struct fuzz_target identities_target = {run_identities, prepare_identities};
const struct fuzz_target frame_file_target = {run_frame_file, prepare_frame_file};
const struct fuzz_target text_target = {run_text, prepare_text};
