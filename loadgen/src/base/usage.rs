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
    /// In cores.
    pub(crate) cpu_limit: Option<f64>,
    pub(crate) memory: Option<u64>,
}

pub(crate) struct OwnMeter {
    cgroup: Option<PathBuf>,
}

impl OwnMeter {
    pub(crate) fn new() -> Self {
        let membership = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
        Self { cgroup: find_cgroup(&membership, Path::new("/sys/fs/cgroup")) }
    }

    pub(crate) fn read(&self) -> Reading {
        let cpu = clock_gettime(ClockId::ProcessCPUTime);
        Reading {
            cpu: cpu.tv_sec as Micros * SECOND + cpu.tv_nsec as Micros / 1000,
            throttled: self.cgroup.as_deref().and_then(throttled),
            cpu_limit: self.cgroup.as_deref().and_then(cpu_limit),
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
fn find_cgroup(membership: &str, root: &Path) -> Option<PathBuf> {
    let candidates = membership.lines().filter_map(|line| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let mount = match controllers {
            "" => root.to_owned(),
            _ if controllers.split(',').any(|name| name == "cpu") => root.join("cpu"),
            _ => return None,
        };
        Some([mount.join(path.trim_start_matches('/')), mount])
    });
    candidates.flatten().find(|folder| throttled(folder).is_some())
}

/// No limit is written `max` in v2, and -1 in v1.
fn cpu_limit(cgroup: &Path) -> Option<f64> {
    let read = |file: &str| fs::read_to_string(cgroup.join(file)).ok();
    let text = read("cpu.max").or_else(|| {
        Some(format!("{} {}", read("cpu.cfs_quota_us")?, read("cpu.cfs_period_us")?))
    })?;
    let mut numbers = text.split_whitespace().map(|word| word.parse::<u64>().ok());
    let (quota, period) = (numbers.next()??, numbers.next()??);
    (period > 0).then(|| quota as f64 / period as f64)
}

fn throttled(cgroup: &Path) -> Option<Micros> {
    let text = fs::read_to_string(cgroup.join("cpu.stat")).ok()?;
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
                find_cgroup(membership, root.path()).as_deref().and_then(throttled),
                Some(7),
                "{file}"
            );
        }
    }

    #[test]
    fn the_limit_is_read_from_either_cgroup_layout() {
        let period = ("cpu.cfs_period_us", "100000\n");
        for (files, limit) in [
            (vec![("cpu.max", "250000 100000\n")], Some(2.5)),
            (vec![("cpu.max", "max 100000\n")], None),
            (vec![("cpu.cfs_quota_us", "10000\n"), period], Some(0.1)),
            (vec![("cpu.cfs_quota_us", "-1\n"), period], None),
        ] {
            let cgroup = tempfile::TempDir::new().unwrap();
            files
                .iter()
                .for_each(|(file, text)| fs::write(cgroup.path().join(file), text).unwrap());
            assert_eq!(cpu_limit(cgroup.path()), limit, "{files:?}");
        }
    }
}
