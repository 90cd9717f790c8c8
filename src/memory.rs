//! How much memory this process has, and how much more it can get.

use std::path::Path;
use std::{fmt, fs};

/// The limit where the system does not tell what is available.
const FALLBACK: u64 = 4 << 30;

/// As much stack as a main thread has, for the other threads that read or compile.
pub(crate) const STACK: usize = 8 << 20;

/// The limit that was asked for, or else three quarters of what the machine and the control group
/// leave. Neither is more than the system grants.
pub fn limit(asked: Option<usize>) -> usize {
    let granted = granted().map(|it| it.left);
    let available = || {
        let machine = field("/proc/meminfo", "MemAvailable:").map(|kib| kib << 10);
        let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
        let group = left_in_groups(Path::new("/sys/fs/cgroup"), &groups);
        [machine, granted, group].into_iter().flatten().min()
    };
    let bytes = match asked {
        Some(asked) => granted.unwrap_or(u64::MAX).min(asked as u64),
        None => available().map_or(FALLBACK, |bytes| bytes / 4 * 3),
    };
    usize::try_from(bytes).unwrap_or(usize::MAX)
}

/// A bound past which the system refuses memory to this process, even if it is never used.
#[derive(Clone, Copy)]
pub(crate) struct Granted {
    /// The shell command that sets it.
    setting: &'static str,
    bytes: u64,
    pub left: u64,
}

impl fmt::Display for Granted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { setting, bytes, .. } = self;
        write!(f, "`{setting}` allows this process only {} MiB, so raise that first", bytes >> 20)
    }
}

/// The tighter of the bounds on address space and on data, if there is any.
pub(crate) fn granted() -> Option<Granted> {
    let bound = |setting, limit, used| {
        let bytes = field("/proc/self/limits", limit)?;
        Some(Granted { setting, bytes, left: bytes.saturating_sub(own(used)? as u64) })
    };
    let address_space = bound("ulimit -v", "Max address space", "VmSize:");
    let data = bound("ulimit -d", "Max data size", "VmData:");
    address_space.into_iter().chain(data).min_by_key(|it| it.left)
}

/// The bytes of stack that the main thread may take, if that is bounded.
pub(crate) fn main_stack() -> Option<usize> {
    field("/proc/self/limits", "Max stack size")?.try_into().ok()
}

/// The bytes that this process holds now.
pub(crate) fn resident() -> Option<usize> {
    own("VmRSS:")
}

/// The most bytes that this process has held.
pub(crate) fn peak_resident() -> Option<usize> {
    own("VmHWM:")
}

fn own(key: &str) -> Option<usize> {
    field("/proc/self/status", key).and_then(|kib| usize::try_from(kib << 10).ok())
}

/// The number after `key` on the first line of a file that starts with it.
fn field(file: impl AsRef<Path>, key: &str) -> Option<u64> {
    let text = fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

/// The least room left in the listed control groups and their ancestors, of either version.
fn left_in_groups(root: &Path, memberships: &str) -> Option<u64> {
    let left = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (folder, limit, used, cache) = match controllers {
            "" => ("", "memory.max", "memory.current", "inactive_file "),
            "memory" => {
                ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file ")
            }
            _ => return None,
        };
        let rooms = Path::new(group.trim_start_matches('/')).ancestors().filter_map(|group| {
            let group = root.join(folder).join(group);
            let reclaimable = field(group.join("memory.stat"), cache).unwrap_or(0);
            let used = field(group.join(used), "").unwrap_or(0).saturating_sub(reclaimable);
            Some(field(group.join(limit), "")?.saturating_sub(used))
        });
        rooms.min()
    };
    memberships.lines().filter_map(left).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_control_group_counts_and_its_cache_is_free() {
        let root = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("jobs/one/memory.max", "max\n"),
            ("jobs/memory.max", "1000\n"),
            ("jobs/memory.current", "400\n"),
            ("jobs/memory.stat", "anon 300\ninactive_file 100\n"),
            ("memory/memory.limit_in_bytes", "500\n"),
            ("memory/memory.usage_in_bytes", "50\n"),
        ] {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        assert_eq!(left_in_groups(root.path(), "0::/jobs/one\n"), Some(700));
        assert_eq!(left_in_groups(root.path(), "3:cpu:/\n4:memory:/not/mounted\n"), Some(450));
        assert_eq!(left_in_groups(root.path(), "0::/\n"), None);
    }
}
