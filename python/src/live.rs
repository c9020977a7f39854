//! A live session. It stays on a thread of its own, and is sent one request at a time.

use std::sync::Mutex;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Sender, channel};

use exprun::Job;
use exprun::guest::{self, Arrival, Takeover};
use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;

use crate::model::Results;
use crate::raise;
use crate::values::{Argument, arguments, to_python};
use crate::waiting::{Signal, spawn, wait};

type Request = Box<dyn FnOnce(&mut guest::Live) + Send>;

/// The session ends when this is dropped.
#[pyclass(frozen)]
pub struct Live {
    requests: Mutex<Option<Sender<Request>>>,
    signal: Signal,
    /// A forked process has a copy of this, but not of the thread.
    process: u32,
}

impl Live {
    pub fn start(py: Python, job: Job, signal: Signal) -> PyResult<Live> {
        let ((requests, received), (sender, started)) = (channel::<Request>(), channel());
        spawn(move || {
            let outcome = job.live(|live| {
                let _ = sender.send(Ok(()));
                received.into_iter().for_each(|request| request(live));
            });
            let _ = sender.send(outcome);
        })?;
        wait(py, &signal, started)?.map_err(raise)?;
        Ok(Live { requests: Mutex::new(Some(requests)), signal, process: std::process::id() })
    }

    /// Gives the answer, and the warnings since the last request.
    fn ask<R: Send + 'static>(
        &self,
        py: Python,
        request: impl FnOnce(&mut guest::Live) -> Result<R, exprun::Error> + Send + 'static,
    ) -> PyResult<(R, Vec<String>)> {
        if self.process != std::process::id() {
            return Err(raise("this live session belongs to another process; start one in this process"));
        }
        let ((sender, answer), signal) = (channel(), self.signal.clone());
        let request: Request = Box::new(move |live| {
            // Whatever an earlier Ctrl-C has stopped is over by now.
            signal.store(0, Ordering::Relaxed);
            let _ = sender.send(request(live).map(|answer| (answer, live.take_warnings())));
        });
        let requests = self.requests.lock().ok().and_then(|requests| requests.clone());
        // If the thread has ended, the request is dropped, and waiting says so.
        let _ = requests.ok_or_else(|| raise("this live session has been closed; start another"))?.send(request);
        wait(py, &self.signal, answer)?.map_err(raise)
    }
}

#[pymethods]
impl Live {
    fn execute(&self, py: Python, statements: String, values: Vec<Argument>) -> PyResult<Vec<String>> {
        let values = arguments(values);
        Ok(self.ask(py, move |live| live.execute(&statements, &values))?.1)
    }

    fn read<'py>(
        &self,
        py: Python<'py>,
        expression: String,
        unit: Option<String>,
        values: Vec<Argument>,
    ) -> PyResult<(Bound<'py, PyAny>, Vec<String>)> {
        let values = arguments(values);
        let (reading, warnings) = self.ask(py, move |live| live.read(&expression, unit.as_deref(), &values))?;
        Ok((to_python(py, reading)?, warnings))
    }

    /// In SI. One request for all spares the wait for the session's thread, which takes longer than a short reading.
    fn read_each<'py>(&self, py: Python<'py>, expressions: Vec<String>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let read = move |live: &mut guest::Live| -> Result<Vec<_>, _> {
            expressions.iter().map(|expression| live.read(expression, None, &[])).collect()
        };
        self.ask(py, read)?.0.into_iter().map(|reading| to_python(py, reading)).collect()
    }

    fn results(&self, py: Python) -> PyResult<(Results, Vec<String>)> {
        self.ask(py, |live| live.results().map(Results::new))
    }

    /// Each arrival is four numbers in a row, which are the fields of [`Arrival`].
    fn take_over(
        &self,
        py: Python,
        now: u64,
        refractory: Vec<(String, Vec<(u32, u64)>)>,
        arrivals: Vec<(String, PyBuffer<u64>)>,
    ) -> PyResult<()> {
        let mut takeover = Takeover { now, refractory, arrivals: Vec::new() };
        for (projection, numbers) in arrivals {
            let arrival = |&[source, place, due, handler]: &[u64; 4]| Arrival {
                source: source as u32,
                place: place as usize,
                due,
                handler: handler as usize,
            };
            takeover.arrivals.push((projection, numbers.to_vec(py)?.as_chunks().0.iter().map(arrival).collect()));
        }
        self.ask(py, move |live| live.take_over(&takeover)).map(drop)
    }

    fn take_recorded<'py>(&self, py: Python<'py>) -> PyResult<Vec<(String, Bound<'py, PyByteArray>)>> {
        let (recorded, _) = self.ask(py, |live| Ok(live.take_recorded()))?;
        Ok(recorded.into_iter().map(|(name, it)| (name, PyByteArray::new(py, bytemuck::cast_slice(&it)))).collect())
    }

    fn refractory_neurons(&self, py: Python, population: String) -> PyResult<Vec<u32>> {
        Ok(self.ask(py, move |live| live.refractory_neurons(&population))?.0)
    }

    fn close(&self) {
        if let Ok(mut requests) = self.requests.lock() {
            *requests = None;
        }
    }
}
