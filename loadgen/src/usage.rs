//! What this process uses, as far as the system tells.

use std::fs;
use std::path::{Path, PathBuf};

use rustix::time::{ClockId, clock_gettime};
use throng_model::Micros;
use throng_model::units::SECOND;

/// Times are totals since some origin.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Reading {
    pub(crate) cpu: Micros,
    pub(crate) throttled: Option<Micros>,
    pub(crate) memory: Option<u64>,
}

pub(crate) struct OwnMeter {
    cpu_stat: Option<PathBuf>,
}

impl OwnMeter {
    pub(crate) fn new() -> Self {
        let membership = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
        Self { cpu_stat: find_cpu_stat(&membership, Path::new("/sys/fs/cgroup")) }
    }

    pub(crate) fn read(&self) -> Reading {
        let cpu = clock_gettime(ClockId::ProcessCPUTime);
        Reading {
            cpu: cpu.tv_sec as Micros * SECOND + cpu.tv_nsec as Micros / 1000,
            throttled: self.cpu_stat.as_deref().and_then(throttled),
            memory: resident_bytes("self"),
        }
    }
}

/// `process` is a name under `/proc`.
pub(crate) fn resident_bytes(process: &str) -> Option<u64> {
    field(&fs::read_to_string(format!("/proc/{process}/status")).ok()?, "VmRSS:")
        .map(|kibibytes| kibibytes << 10)
}

/// Tries cgroup v1 and v2. In a container the process's own group is mounted at the top.
fn find_cpu_stat(membership: &str, root: &Path) -> Option<PathBuf> {
    let candidates = membership.lines().filter_map(|line| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let mount = match controllers {
            "" => root.to_owned(),
            _ if controllers.split(',').any(|name| name == "cpu") => root.join("cpu"),
            _ => return None,
        };
        Some([mount.join(path.trim_start_matches('/')), mount])
    });
    candidates
        .flatten()
        .map(|folder| folder.join("cpu.stat"))
        .find(|path| throttled(path).is_some())
}

fn throttled(cpu_stat: &Path) -> Option<Micros> {
    let text = fs::read_to_string(cpu_stat).ok()?;
    field(&text, "throttled_usec").or_else(|| Some(field(&text, "throttled_time")? / 1000))
}

fn field(text: &str, name: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn throttling_is_read_from_either_cgroup_layout() {
        let (old, new) =
            ("nr_throttled 3\nthrottled_time 7000\n", "usage_usec 9\nthrottled_usec 7\n");
        for (membership, file, text) in [
            ("4:cpuset:/x\n3:cpu,cpuacct:/pods/a\n0::/", "cpu/pods/a/cpu.stat", old),
            ("3:cpu,cpuacct:/pods/a", "cpu/cpu.stat", old),
            ("0::/pods/a", "pods/a/cpu.stat", new),
            ("0::/", "cpu.stat", new),
        ] {
            let root = tempfile::TempDir::new().unwrap();
            fs::create_dir_all(root.path().join(file).parent().unwrap()).unwrap();
            fs::write(root.path().join(file), text).unwrap();
            assert_eq!(
                find_cpu_stat(membership, root.path()).as_deref().and_then(throttled),
                Some(7),
                "{file}"
            );
        }
    }
}
