//! What `--mpi` adds to a command. Only the leader speaks, and its exit status is the run's.

use super::arguments::Effort;
use super::{DONE, Exit, ExitStatus, FAULT, complain, misuse, signals};
use crate::base::{Diagnostic, Ranks, ranks};
use crate::run::job::{Job, Purpose};
use crate::run::study::{self, RunOptions};

/// Carries out a command, with the ranks if they are `wanted`.
pub fn on_ranks(wanted: bool, effort: &Effort, command: impl FnOnce(Option<Ranks>) -> Exit) -> Exit {
    if !wanted {
        let exit = command(None);
        // Processes that were meant to be ranks get in each other's way, and those errors do not name the cause.
        if let (Ok(FAULT) | Err(FAULT), count @ 2..) = (exit, ranks::launched_together()) {
            complain(&format!(
                "This is one of {count} processes that each run alone. To share the network, add `--mpi`.\n"
            ));
        }
        return exit;
    }
    // If the others failed too, the launcher might end the first before it has said why.
    let refuse = |error| if ranks::is_first_process() { misuse(error) } else { DONE };
    let ranks = ranks::join().map_err(refuse)?;
    let exit = match effort.ensure_suits_ranks() {
        Ok(()) => command(Some(ranks)),
        Err(error) => Err(if ranks.leads() { misuse(error) } else { follow_in_vain(ranks, error) }),
    };
    study::dismiss(ranks);
    exit
}

/// All that a rank does which is not the leader.
pub fn follow(job: &Job, purpose: Purpose, options: &RunOptions) -> ExitStatus {
    signals::catch(options);
    let (program, study, diagnostics) = job.load(purpose);
    let first_error = || diagnostics.into_iter().find(|it| it.is_error).expect("a study is refused for an error");
    study::follow(options.ranks, study.as_ref().map(|study| (&program, study, options)).ok_or_else(first_error));
    DONE
}

/// The same, for one that cannot take part.
pub fn follow_in_vain(ranks: Ranks, error: Diagnostic) -> ExitStatus {
    study::follow(ranks, Err(error));
    DONE
}
