//! Refuses work that would not fit in memory, before the system ends the process for it.

use crate::error::{Result, refuse};
use crate::message::Remedy;

/// Less than this is not worth asking about.
const SMALL: f64 = 128e6;
/// Address space for the work that does not ask, and for what the allocator holds in reserve.
const SPARE: f64 = 2.0 * SMALL;

/// `task` names the work, as in "reading it".
pub fn require(bytes: f64, task: &str, remedy: impl Into<Remedy>) -> Result<()> {
    if bytes < SMALL {
        return Ok(());
    }
    // Reserving touches no page. It fails under a limit on the address space, which no file shows portably.
    let mut probe = Vec::<u8>::new();
    let reserved = probe.try_reserve_exact((bytes + SPARE) as usize).is_ok();
    std::hint::black_box(&mut probe);
    if !reserved || available().is_some_and(|available| bytes > available) {
        let bytes = if reserved { bytes } else { bytes + SPARE };
        refuse!("{task} needs about {:.1} GB of memory, which is more than is available", bytes / 1e9; remedy);
    }
    Ok(())
}

/// The same for so many square matrices over the parameters.
pub fn require_matrices(count: usize, parameters: usize) -> Result<()> {
    let bytes = 8.0 * count as f64 * (parameters as f64).powi(2);
    require(bytes, &format!("a covariance of {parameters} parameters"), "take fewer parameters")
}

/// The bytes that Linux, and the container if there is one, can still give.
fn available() -> Option<f64> {
    let read = |path: &str| std::fs::read_to_string(path).ok();
    let field = |text: &str, name: &str| {
        text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse::<f64>().ok())
    };
    let system = read("/proc/meminfo")?;
    let free = 1024.0 * (field(&system, "MemAvailable:")? + field(&system, "SwapFree:").unwrap_or(0.0));
    let used = 1024.0 * read("/proc/self/status").and_then(|status| field(&status, "VmRSS:")).unwrap_or(0.0);
    // A limit may be set on the process' own group or on any above it.
    let group = read("/proc/self/cgroup")
        .and_then(|groups| groups.lines().find_map(|line| line.strip_prefix("0::").map(String::from)));
    let innermost = std::path::PathBuf::from(format!("/sys/fs/cgroup{}", group.unwrap_or_default()));
    let files = innermost
        .ancestors()
        .map(|group| group.join("memory.max"))
        .chain(["/sys/fs/cgroup/memory/memory.limit_in_bytes".into()]);
    let limits = files.filter_map(|file| std::fs::read_to_string(file).ok()?.trim().parse::<f64>().ok());
    Some(limits.map(|limit| limit - used).fold(free, f64::min))
}
