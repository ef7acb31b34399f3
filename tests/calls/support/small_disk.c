#include "tests/calls/support/small_disk.h"

#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include "tests/support/command.h"

struct lab_path small_disk_mount(const struct rig *rig)
{
    skip_unless_root();
    if (unshare(CLONE_NEWNS) != 0)
        skip();
    const struct lab_path disk = lab_gateway_file(&rig->gateway, "disk");
    assert_int_equal(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL), 0);
    assert_int_equal(mkdir(disk.text, 0700), 0);
    assert_int_equal(mount("small", disk.text, "tmpfs", 0, "size=512k"), 0);
    return disk;
}

void small_disk_unmount(const struct lab_path *disk)
{
    assert_int_equal(umount(disk->text), 0);
}

void small_disk_fill(const struct lab_path *disk)
{
    assert_contains(run_command("! LC_ALL=C head -c 1M /dev/zero 2>&1 > %s/filler", disk->text),
                    "No space left");
}

void small_disk_free(const struct lab_path *disk)
{
    run_command("rm %s/filler", disk->text);
}

void small_disk_set_read_only(const struct lab_path *disk, bool read_only)
{
    assert_int_equal(mount(NULL, disk->text, NULL, MS_REMOUNT | (read_only ? MS_RDONLY : 0), NULL),
                     0);
}
