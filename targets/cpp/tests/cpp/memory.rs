//! What the program takes for free memory, with files that stand in for `/proc` and `/sys`.

use std::fs;
use std::process::Command;

use crate::{compiler, quietly};

#[test]
fn the_tightest_of_machine_control_groups_and_ulimit_counts() {
    let root = tempfile::tempdir().unwrap();
    let write = |path: &str, text: &str| {
        let path = root.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    };
    write(
        "main.cpp",
        "#include \"posix_memory.cpp\"\nint main() { printf(\"%.0f\", saltate::os::free_memory_under(\".\")); }",
    );
    let support = concat!("-I", env!("CARGO_MANIFEST_DIR"), "/support");
    quietly(compiler().current_dir(&root).args([support, "main.cpp", "-o", "main"]));
    let free = |before: &str| quietly(Command::new("sh").current_dir(&root).args(["-c", &format!("{before} ./main")]));

    write("proc/meminfo", "MemTotal: 9000000 kB\nMemAvailable: 900000 kB\nSwapFree: 100000 kB\n");
    assert_eq!(free(""), "1024000000");
    write("proc/self/status", "VmSize:\t 100000 kB\nVmData:\t 50000 kB\n");
    assert_eq!([free("ulimit -v 600000;"), free("ulimit -d 150000;")], ["512000000", "102400000"]);

    write("proc/self/cgroup", "0::/job/task\n");
    write("sys/fs/cgroup/job/task/memory.max", "max\n");
    write("sys/fs/cgroup/job/memory.max", "1000\n");
    write("sys/fs/cgroup/job/memory.current", "700\n");
    write("sys/fs/cgroup/job/memory.stat", "active_file 1\ninactive_file 200\n");
    assert_eq!(free(""), "500");
    write("proc/self/cgroup", "4:memory:/slurm/job\n3:cpu:/\n");
    write("sys/fs/cgroup/memory/slurm/memory.limit_in_bytes", "400\n");
    write("sys/fs/cgroup/memory/slurm/memory.usage_in_bytes", "100\n");
    assert_eq!(free(""), "300");
}
