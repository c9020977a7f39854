//! Starts the kernels. The points of a sweep each have a thread of the host, and those that are ready share a launch.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use super::card::{Card, Memory, locked};
use super::family::{Edition, Family};
use super::records::Job;
use crate::base::{Diagnostic, Result};

/// How long a launch that has room waits for more points.
const LINGER: Duration = Duration::from_millis(1);

/// Some steps of one network.
pub struct Request {
    pub family: Arc<Family>,
    pub edition: Edition,
    /// How many networks the program takes, and the partitions and threads of each.
    pub points: usize,
    pub partitions: usize,
    pub threads: usize,
    /// The state, the wiring and the traffic.
    pub buffers: [Option<Arc<Memory>>; 3],
    pub job: Job,
}

type Reply = Sender<Result<Job>>;
type Waiting = (Request, Reply);

/// The requests that have not been launched.
struct Line {
    requests: Receiver<Waiting>,
    waiting: Vec<Waiting>,
}

pub struct Launcher {
    pub card: &'static Card,
    jobs: Memory,
    /// How many networks there are that may ask for a launch.
    networks: AtomicUsize,
    /// To the threads that gather requests, once there are any.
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

    /// All are of one family. Returns their jobs as the kernel has left them.
    fn launch(&self, requests: &[Request]) -> Result<Vec<Job>> {
        let (first, mut jobs) = (&requests[0], Vec::from_iter(requests.iter().map(|request| request.job)));
        let mut buffers = Vec::from_iter(requests.iter().flat_map(|request| &request.buffers).map(Option::as_deref));
        buffers.resize(first.points * first.buffers.len(), None);
        let shape = [requests.len() * first.partitions, first.threads];
        let (_, program) =
            requests.iter().map(|request| &request.edition).max_by_key(|(number, _)| number).unwrap_or(&first.edition);
        self.card.launch(program, shape, (&self.jobs, &mut jobs), &buffers).map(|()| jobs)
    }

    /// Takes the oldest request and those that can go with it, once there are enough or it has waited long enough.
    fn choose(&self, Line { requests, waiting }: &mut Line) -> Option<(Vec<Request>, Vec<Reply>)> {
        if waiting.is_empty() {
            waiting.push(requests.recv().ok()?);
        }
        let (deadline, family, points) = (Instant::now() + LINGER, waiting[0].0.family.clone(), waiting[0].0.points);
        waiting.extend(requests.try_iter());
        while waiting.len() < points.min(self.networks.load(Ordering::Relaxed))
            && let Ok(request) = requests.recv_timeout(deadline.saturating_duration_since(Instant::now()))
        {
            waiting.push(request);
        }
        Some(waiting.extract_if(.., |(request, _)| Arc::ptr_eq(&request.family, &family)).take(points).unzip())
    }

    /// Two threads do this in turn, so that the card need not wait while one of them wakes a launch's points.
    fn serve(&self, line: &Mutex<Line>) {
        loop {
            let mut line = locked(line);
            let Some((requests, replies)) = self.choose(&mut line) else { return };
            let jobs = self.launch(&requests);
            drop((line, requests));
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
            let (sender, requests) = mpsc::channel();
            let line = Arc::new(Mutex::new(Line { requests, waiting: Vec::new() }));
            let servers =
                [line.clone(), line].map(|line| std::thread::Builder::new().spawn(move || launcher.serve(&line)));
            servers.iter().any(Result::is_ok).then_some(sender)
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
