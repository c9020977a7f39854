//! Does work on another thread, while this one lets go of the GIL and watches for Ctrl-C.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::thread;
use std::time::Duration;

use pyo3::prelude::*;

use crate::raise;

/// Anything but 0 asks the work to stop.
pub type Signal = Arc<AtomicUsize>;

const LOOK_EVERY: Duration = Duration::from_millis(50);

/// Work stops only between steps and statements. If that takes longer than this, it ends unwatched.
const TIME_TO_STOP: Duration = Duration::from_millis(700);

pub fn spawn(work: impl FnOnce() + Send + 'static) -> PyResult<()> {
    thread::Builder::new().spawn(work).map(drop).map_err(|error| raise(format!("cannot start a thread: {error}")))
}

pub fn in_background<R: Send + 'static>(
    py: Python,
    signal: &Signal,
    work: impl FnOnce() -> Result<R, exprun::Error> + Send + 'static,
) -> PyResult<R> {
    let (sender, answer) = channel();
    spawn(move || drop(sender.send(work())))?;
    wait(py, signal, answer)?.map_err(raise)
}

pub fn wait<R: Send>(py: Python, signal: &Signal, answer: Receiver<R>) -> PyResult<R> {
    py.detach(move || {
        loop {
            match answer.recv_timeout(LOOK_EVERY) {
                Ok(answer) => return Ok(answer),
                Err(RecvTimeoutError::Timeout) => {}
                // The other thread has panicked, and has printed why.
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(raise("exprun has failed. This is a bug; please report it with the experiment"));
                }
            }
            if let Some(Err(interruption)) = Python::try_attach(|py| py.check_signals()) {
                signal.store(1, Ordering::Relaxed);
                let _ = answer.recv_timeout(TIME_TO_STOP);
                return Err(interruption);
            }
        }
    })
}
