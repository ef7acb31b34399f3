/* A real file system that a test can fill: a tmpfs on "disk" in the rig's folder, in a mount
 * namespace of the test's own. The test is skipped without root. */
#pragma once

#include "tests/calls/support/rig.h"

struct lab_path small_disk_mount(const struct rig *rig);
void small_disk_unmount(const struct lab_path *disk);

/* Takes every free page, and gives them back. */
void small_disk_fill(const struct lab_path *disk);
void small_disk_free(const struct lab_path *disk);

void small_disk_set_read_only(const struct lab_path *disk, bool read_only);
