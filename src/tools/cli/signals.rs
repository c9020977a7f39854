//! The signals that ask a run to write a checkpoint and stop.

use std::ffi::c_int;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use super::SIGNALLED;
use crate::run::study::RunOptions;

/// A second Ctrl-C ends the process at once, which loses only recent steps.
pub fn catch(options: &RunOptions) {
    // If a handler cannot be set, the signal just ends the process as it otherwise would.
    let was_asked = Arc::new(AtomicBool::new(false));
    let _ = flag::register_conditional_shutdown(SIGINT, i32::from(SIGNALLED) + SIGINT, was_asked.clone());
    let _ = flag::register(SIGINT, was_asked);
    for number in [SIGINT, SIGTERM].into_iter().chain(warnings()) {
        let _ = flag::register_conditional_shutdown(number, i32::from(SIGNALLED) + number, options.is_saved.clone());
        let _ = flag::register_usize(number, options.signal.clone(), number as usize);
    }
    // With this caught, a limit on the size of files makes the write fail, and so gets explained.
    #[cfg(unix)]
    let _ = flag::register(signal_hook::consts::SIGXFSZ, Arc::default());
}

/// What schedulers, a closing terminal and `ulimit -t` send before the end. One that the process was told to ignore,
/// as by `nohup`, stays ignored.
#[cfg(unix)]
fn warnings() -> Vec<c_int> {
    use signal_hook::consts::{SIGHUP, SIGUSR1, SIGUSR2, SIGXCPU};
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    // Only Linux tells, so elsewhere a hang-up is left as it is.
    let is_ignored = |number: c_int| mask.map_or(number == SIGHUP, |mask| mask >> (number - 1) & 1 == 1);
    [SIGHUP, SIGUSR1, SIGUSR2, SIGXCPU].into_iter().filter(|&number| !is_ignored(number)).collect()
}

#[cfg(not(unix))]
fn warnings() -> Vec<c_int> {
    Vec::new()
}
