//! Starts the kernels. The points of a sweep each have a thread of the host, and those that are ready share a launch.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use super::card::{Card, Memory, Program};
use super::records::Job;
use crate::base::{Diagnostic, Result};

/// How long a launch that has room waits for more points.
const LINGER: Duration = Duration::from_millis(1);

/// Some steps of one network.
pub struct Request {
    pub program: Arc<Program>,
    /// How many networks the program takes, and the partitions and threads of each.
    pub points: usize,
    pub partitions: usize,
    pub threads: usize,
    /// The state, the wiring and the traffic.
    pub buffers: [Option<Arc<Memory>>; 3],
    pub job: Job,
}

type Waiting = (Request, Sender<Result<Job>>);

pub struct Launcher {
    pub card: &'static Card,
    jobs: Memory,
    /// How many networks there are that may ask for a launch.
    networks: AtomicUsize,
    /// To the thread that gathers requests, once there is one.
    requests: OnceLock<Option<Sender<Waiting>>>,
}

/// A network's standing with the launcher.
pub struct Ticket(&'static Launcher);

impl Drop for Ticket {
    fn drop(&mut self) {
        self.0.networks.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Launcher {
    pub fn new(card: &'static Card) -> Result<Launcher> {
        let bytes = u64::from(card.limits.units) * size_of::<Job>() as u64;
        Ok(Launcher {
            card,
            jobs: card.allocate(bytes, bytes)?,
            networks: AtomicUsize::new(0),
            requests: OnceLock::new(),
        })
    }

    pub fn ticket(&'static self) -> Ticket {
        self.networks.fetch_add(1, Ordering::Relaxed);
        Ticket(self)
    }

    /// All have one program. Returns their jobs as the kernel has left them.
    fn launch(&self, requests: &[Request]) -> Result<Vec<Job>> {
        let (first, mut jobs) = (&requests[0], Vec::from_iter(requests.iter().map(|request| request.job)));
        let mut buffers = Vec::from_iter(requests.iter().flat_map(|request| &request.buffers).map(Option::as_deref));
        buffers.resize(first.points * first.buffers.len(), None);
        let shape = [requests.len() * first.partitions, first.threads];
        self.card.launch(&first.program, shape, (&self.jobs, &mut jobs), &buffers).map(|()| jobs)
    }

    fn gather(&self, requests: &Receiver<Waiting>) {
        let mut waiting = VecDeque::new();
        while let Some(first) = waiting.pop_front().or_else(|| requests.recv().ok()) {
            let (deadline, program, points) = (Instant::now() + LINGER, first.0.program.clone(), first.0.points);
            waiting.push_front(first);
            waiting.extend(requests.try_iter());
            while waiting.len() < points.min(self.networks.load(Ordering::Relaxed))
                && let Ok(request) = requests.recv_timeout(deadline.saturating_duration_since(Instant::now()))
            {
                waiting.push_back(request);
            }
            let (mut chosen, mut replies) = (Vec::new(), Vec::new());
            for (request, reply) in std::mem::take(&mut waiting) {
                if chosen.len() < points && Arc::ptr_eq(&request.program, &program) {
                    chosen.push(request);
                    replies.push(reply);
                } else {
                    waiting.push_back((request, reply));
                }
            }
            let jobs = self.launch(&chosen);
            drop(chosen);
            for (k, reply) in replies.into_iter().enumerate() {
                // Nobody gives up waiting for a reply.
                let _ = reply.send(jobs.as_ref().map(|jobs| jobs[k]).map_err(Clone::clone));
            }
        }
    }
}

impl Ticket {
    /// Returns once the steps have been taken.
    pub fn launch(&self, request: Request) -> Result<Job> {
        let launcher = self.0;
        let start = || {
            let (sender, receiver) = mpsc::channel();
            std::thread::Builder::new().spawn(move || launcher.gather(&receiver)).ok().map(|_| sender)
        };
        let Some(requests) = (request.points > 1).then(|| launcher.requests.get_or_init(start).as_ref()).flatten()
        else {
            return Ok(launcher.launch(&[request])?[0]);
        };
        let (reply, replied) = mpsc::channel();
        let job = requests.send((request, reply)).ok().and_then(|()| replied.recv().ok());
        job.unwrap_or_else(|| {
            Err(Diagnostic::error("exprun has failed: the thread that starts the GPU's kernels has ended"))
        })
    }
}
