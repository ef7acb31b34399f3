/* The host check, on made-up /proc and /sys trees. */
#include "lib/control/config/host.h"

#include <stdio.h>

#include "tests/support/command.h"
#include "tests/unit/control/files.h"

static char findings[4096];

static void collect(void *context, const char *finding, const char *remedy)
{
    assert_true(*remedy);
    const size_t used = strlen(findings);
    snprintf(findings + used, sizeof(findings) - used, "%s -> %s\n", finding, remedy);
}

/* A host that lacks nothing, and then what the shell command does to it. */
static const char *inspect(const char *damage, enum codec_isa isa)
{
    struct config *config = files_load(
        "[node]\nidentity = sip:g@x\ncores = 1,2\n[port a]\ndevice = 0000:3b:00.0\n"
        "address = 198.18.0.1/24\n[port b]\ndevice = af_xdp:eth1\naddress = 198.18.1.1/24\n",
        "");
    run_command(
        "cd %s && rm -rf proc sys && cpu=sys/devices/system/cpu net=sys/class/net/eth1 "
        "pci=sys/bus/pci/devices/0000:3b:00.0 huge=sys/kernel/mm/hugepages/hugepages-2048kB && "
        "mkdir -p proc $cpu/cpu0 $cpu/cpu1 $cpu/cpu2/topology $net $pci/iommu_group $huge && "
        "echo 'flags : pclmulqdq aes' > proc/cpuinfo && echo 512 > $huge/free_hugepages && "
        "echo 0x1003 > $net/flags && ln -s ../vfio-pci $pci/driver && %s",
        files_path(""), damage);
    *findings = '\0';
    host_inspect(&(struct host_inspection){files_path(""), isa, collect, NULL},
                 config_node(config));
    config_free(config);
    return findings;
}

static void each_lack_is_one_finding_with_a_remedy(void **state)
{
    static const char *const cases[][2] = {
        {"echo 'flags : fpu' > proc/cpuinfo", "lacks AES-NI"},
        {"echo 3 > $huge/free_hugepages", "only 6 MiB of hugepages are free -> sysctl"},
        {"ln -sf ../ice $pci/driver", "is bound to ice -> modprobe vfio-pci"},
        {"rmdir $pci/iommu_group", "behind no IOMMU"},
        {"rm -r $pci", "no PCI device 0000:3b:00.0"},
        {"rm -r $net", "no network interface eth1"},
        {"echo 0x1002 > $net/flags", "eth1 is down -> ip link set eth1 up"},
        {"echo 1400 > $net/mtu", "MTU below 1500"},
        {"echo 0 > $cpu/cpu1/online", "core 1 is not online"},
        {"echo 1-2 > $cpu/cpu2/topology/thread_siblings_list", "cores 1 and 2 are threads of one"},
    };
    assert_string_equal(inspect("true", ISA_AVX512), "");
    assert_string_equal(inspect("true", ISA_AVX2), "");
    assert_contains(inspect("true", ISA_BASELINE), "lacks AVX2");
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        assert_contains(inspect(cases[i][0], ISA_AVX512), cases[i][1]);
        assert_string_equal(strchr(findings, '\n'), "\n");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(each_lack_is_one_finding_with_a_remedy)};
    return cmocka_run_group_tests(tests, files_set_up, files_tear_down);
}
