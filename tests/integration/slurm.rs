//! `exprun submit`. The tests whose names have `on_slurm` need the cluster that `.ci/with-slurm` starts.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::sleep;
use std::time::Duration;

use crate::common::{Experiment, Outcome};
use crate::long_runs::{assert_same_tables, run, status, sweep, wait_until};

fn submit(experiment: &Experiment, out: &str, options: &[&str]) -> Outcome {
    Outcome::of(experiment.command(&["submit"]).args(["--out", out]).args(options))
}

const AWKWARD: &str = "it's a \"$(touch x)\" 100%j folder";

#[test]
fn a_dry_run_shows_what_is_unfinished_and_its_scripts_keep_paths_as_text() {
    let experiment = sweep().env("PATH", "");
    let printed = submit(&experiment, AWKWARD, &["--dry-run", "--", "--time=1:00", "--comment=a b"]);
    printed.exits(0).says(&["--array=0-2", "--mem=", "--time=1:00 '--comment=a b'", "--dependency=afterany:"]);
    assert!(!experiment.path(AWKWARD).exists());
    submit(&experiment, "out", &["--", "--array=1"]).exits(2).says(&["--tasks"]);
    submit(&experiment, "out", &[]).exits(1).says(&["cannot run `sbatch`"]);

    run(&experiment, "whole", &[]).exits(0);
    run(&experiment, AWKWARD, &["--shard", "1/3"]).exits(0);
    submit(&experiment, AWKWARD, &["--dry-run", "--tasks", "2"]).exits(0).says(&["--array=0 "]);
    let printed = submit(&experiment, AWKWARD, &["--dry-run"]);
    printed.exits(0).says(&["2 of 3 points", "--array=0,2"]);
    let scripts = Vec::from_iter(printed.stdout.lines().filter(|line| line.starts_with("exec ")));
    for (script, task) in [(scripts[0], "0"), (scripts[0], "2"), (scripts[1], "")] {
        Outcome::of(Command::new("sh").args(["-c", script]).env("SLURM_ARRAY_TASK_ID", task)).exits(0);
    }
    assert_same_tables(&experiment.path("whole"), &experiment.path(AWKWARD));
}

/// The mebibytes that each of the jobs in a dry run asks for.
fn memory_asked(dry_run: &Outcome) -> Vec<f64> {
    let asked = dry_run.exits(0).stdout.split(' ').filter_map(|word| word.strip_prefix("--mem=")?.strip_suffix('M'));
    asked.map(|mebibytes| mebibytes.parse().unwrap()).collect()
}

const READ_SPIKES: &str = "use std.sources
    param n = 10000
    population P = n of Poisson(100 Hz)
    record spikes of P
    protocol { run 10 s }
    summary { report all { middle = median(spikes.t), cells = size(unique(spikes.neuron)) } }";

#[test]
fn the_merge_asks_for_the_rows_that_its_summary_reads() {
    let asked = |experiment: &Experiment| memory_asked(&submit(experiment, "out", &["--dry-run"])).pop().unwrap();
    let plotted = format!("{}summary {{ plot spikes }}", &READ_SPIKES[..READ_SPIKES.find("summary").unwrap()]);
    let [unread, read] = [&plotted, READ_SPIKES].map(|source| asked(&Experiment::text(source).env("PATH", "")));
    assert!(unread < 1200.0 && read > 2000.0, "{unread} and {read}");

    // Once the points have run, their 3,000,000 spikes count, and no longer the 6,000,000 that were feared.
    let experiment = Experiment::text(READ_SPIKES).set("n=3000").env("PATH", "");
    let before = asked(&experiment);
    run(&experiment, "out", &["--shard", "0/1"]).exits(0);
    assert!((unread..before - 100.0).contains(&asked(&experiment)));
}

/// A real `--clusters` needs Slurm's database, so two scripts answer as its commands would.
#[test]
fn jobs_on_another_cluster_are_looked_for_there() {
    let sbatch = "#!/bin/sh\necho \"$@\" >> calls\necho '7;far'";
    let squeue = "#!/bin/sh\ncase \"$*\" in *--clusters=far*) echo 'CLUSTER: far'; echo 7;; esac";
    let experiment = sweep().beside("bin/sbatch", sbatch).beside("bin/squeue", squeue);
    let bin = experiment.path("bin");
    for script in ["sbatch", "squeue"] {
        fs::set_permissions(bin.join(script), fs::Permissions::from_mode(0o755)).unwrap();
    }
    let experiment = experiment.env("PATH", bin.to_str().unwrap());
    submit(&experiment, "out", &["--", "-M", "near,far"]).exits(0).says(&["Job 7 runs", "on the cluster far"]);
    let calls = fs::read_to_string(experiment.path("calls")).unwrap();
    assert!(calls.ends_with("-M near,far --clusters=far --dependency=afterany:7\n"), "{calls}");
    submit(&experiment, "out", &[]).exits(1).says(&["still in the queue", "scancel --clusters=far 7"]);
}

fn slurm(program: &str, arguments: &[&str]) -> String {
    let outcome = Outcome::of(Command::new(program).args(arguments));
    outcome.exits(0);
    outcome.stdout.trim().into()
}

/// The tests share one queue, so they take turns.
fn cluster() -> MutexGuard<'static, ()> {
    static CLUSTER: Mutex<()> = Mutex::new(());
    let turn = CLUSTER.lock().unwrap_or_else(PoisonError::into_inner);
    slurm("scancel", &["--me"]);
    drain();
    turn
}

/// Waits until no job is left, and calls `watch` meanwhile.
fn drain_watching(mut watch: impl FnMut()) {
    wait_until(|| {
        for _ in 0..50 {
            watch();
            sleep(Duration::from_millis(4));
        }
        slurm("squeue", &["--noheader", "--all"]).is_empty()
    });
}

fn drain() {
    drain_watching(|| {});
}

fn logs(folder: &Path) -> String {
    fs::read_dir(folder.join("logs")).unwrap().map(|log| fs::read_to_string(log.unwrap().path()).unwrap()).collect()
}

#[test]
#[ignore = "needs the Slurm that .ci/with-slurm starts"]
fn on_slurm_a_cancelled_task_is_resubmitted_and_merged() {
    let _turn = cluster();
    let source = "use \"network.exp\"
        param note = \"\"
        sweep k in 0..6
        record spikes of I
        protocol { run 10 ms then checkpoint then run if k == 1 { 100 s } else { 1 s }; report final { note = note, w = learning.w } }
        summary { report overall { w = mean(final.w) } }";
    let experiment = sweep().beside("test.exp", source).set("note=it's $HOME; `id`");
    let out = experiment.path(AWKWARD);
    // The test cluster allows arrays of four.
    let submitted = submit(&experiment, AWKWARD, &["--", "--time=5", "--comment=two words"]);
    submitted.exits(0).says(&["6 of 6 points, in 4 tasks"]);
    let job = submitted.stdout.split(' ').nth(1).unwrap();
    assert!(slurm("scontrol", &["show", "job", job]).contains("Comment=two words"));
    submit(&experiment, AWKWARD, &[]).exits(1).says(&["still in the queue"]);
    wait_until(|| out.join("parts/1/progress.checkpoint").exists());
    slurm("scancel", &[&format!("{job}_1")]);
    drain();
    let logs = logs(&out);
    assert!(
        logs.contains("Stopped.") && logs.contains("point 1 (k = 1)") && logs.contains("point 5 (k = 5)"),
        "{logs}"
    );

    submit(&experiment, AWKWARD, &[]).exits(0).says(&["2 of 6 points, in 1 task"]);
    run(&experiment, "whole", &[]).exits(0);
    drain();
    assert_eq!(status(&out).unwrap(), "complete");
    assert_same_tables(&experiment.path("whole"), &out);
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs the Slurm that .ci/with-slurm starts, and a build with MPI"]
fn on_slurm_ranks_save_their_work_when_they_are_warned_and_go_on() {
    let _turn = cluster();
    let source = "use \"network.exp\"
        record spikes of I
        protocol { run 10 ms then repeat 2000 { run 0.2 ms }; report final { w = learning.w } }";
    let experiment = sweep().beside("test.exp", source).launched_by(&[]);
    let (out, options) = (experiment.path(AWKWARD), ["--ranks", "2", "--checkpoint-every", "0s"]);
    let submitted = submit(&experiment, AWKWARD, &options);
    submitted.exits(0).says(&["1 of 1 point, in 1 task of 2 ranks"]);
    let job = submitted.stdout.split(' ').nth(1).unwrap();
    wait_until(|| out.join("parts/0/progress.checkpoint").exists());
    slurm("scancel", &["--signal=USR1", job]);
    drain();
    assert_eq!(logs(&out).matches("Stopped.").count(), 1, "{}", logs(&out));

    submit(&experiment, AWKWARD, &options[..2]).exits(0);
    run(&experiment, "whole", &[]).exits(0);
    drain();
    assert_eq!(status(&out).unwrap(), "complete", "{}", logs(&out));
    assert_same_tables(&experiment.path("whole"), &out);
    assert!(fs::read_to_string(out.join("manifest.json")).unwrap().contains("\"ranks\": 2"));
}

#[test]
#[ignore = "needs the Slurm that .ci/with-slurm starts"]
fn on_slurm_an_edit_runs_only_the_new_points() {
    let _turn = cluster();
    let protocol = "use \"network.exp\"\nrecord spikes of I\nprotocol { run 50 ms; report final { w = learning.w } }";
    let experiment = sweep().beside("test.exp", &format!("{protocol}\nsweep seed in [1, 2]"));
    run(&experiment, "out", &[]).exits(0);
    let edited = format!("{protocol}\nsweep seed in [3, 2, 1]\nsummary {{ report overall {{ w = mean(final.w) }} }}");
    fs::write(experiment.path("test.exp"), edited.replace("50 ms", "60 ms")).unwrap();
    submit(&experiment, "out", &[]).exits(1).says(&["would differ"]);
    fs::write(experiment.path("test.exp"), edited).unwrap();
    submit(&experiment, "out", &[]).exits(0).says(&["1 of 3 points, in 1 task"]);
    run(&experiment, "whole", &[]).exits(0);
    drain();
    assert_eq!(status(&experiment.path("out")).unwrap(), "complete");
    assert_same_tables(&experiment.path("whole"), &experiment.path("out"));
}

#[test]
#[ignore = "needs the Slurm that .ci/with-slurm starts"]
fn on_slurm_queued_jobs_are_found_whatever_would_hide_them() {
    let _turn = cluster();
    let experiment = sweep().env("SQUEUE_STATES", "RUNNING").env("SQUEUE_PARTITION", "main").env("SBATCH_WAIT", "1");
    submit(&experiment, "out", &["--", "--quiet", "--hold", "--partition=hidden"]).exits(0).says(&["in 3 tasks"]);
    submit(&experiment, "out", &[]).exits(1).says(&["still in the queue"]);
    submit(&experiment, "out", &["--force"]).exits(1).says(&["still in the queue"]);
}

#[test]
#[ignore = "needs the Slurm that .ci/with-slurm starts"]
fn on_slurm_an_array_stays_within_the_jobs_that_the_cluster_can_keep() {
    let _turn = cluster();
    // The test cluster keeps 100 jobs.
    let free = || 100 - slurm("squeue", &["--noheader", "--all", "--array", "--states=all"]).lines().count();
    let fill_to = |left: usize| {
        while free() > left {
            slurm("sbatch", &["--hold", &format!("--array=1-{}", (free() - left).min(3)), "--wrap=true"]);
        }
    };
    let experiment = sweep();
    fill_to(5);
    submit(&experiment, "out", &["--", "--hold"]).exits(0).says(&["3 of 3 points, in 2 tasks"]);
    submit(&experiment, "other", &[]).exits(1).says(&["MaxJobCount"]);
}

#[test]
#[ignore = "needs the Slurm that .ci/with-slurm starts"]
fn on_slurm_a_task_is_warned_in_time_to_write_a_checkpoint() {
    let _turn = cluster();
    let experiment = sweep().beside("test.exp", "use \"network.exp\"\nprotocol { run 1000 h }");
    let job = submit(&experiment, "out", &["--", "--time=1"]).exits(0).stdout.split(' ').nth(1).unwrap().to_string();
    wait_until(|| experiment.path("out/parts/0/progress.checkpoint").exists());
    let state = || slurm("scontrol", &["show", "job", &job]);
    wait_until(|| !state().contains("JobState=RUNNING"));
    // 138 is the status after SIGUSR1. At the limit itself, the task would get SIGTERM.
    assert!(state().contains("ExitCode=138:0"), "{}", state());
    assert!(logs(&experiment.path("out")).contains("Stopped."));
}

#[test]
#[ignore = "needs the Slurm that .ci/with-slurm starts"]
fn on_slurm_a_job_goes_by_its_own_memory_and_not_by_what_it_inherits() {
    let _turn = cluster();
    let experiment = Experiment::text("neuron Cell { state v = 0 }\npopulation E = 9e7 of Cell()");
    let check = format!("--wrap='{}' check test.exp", experiment.command(&[]).get_program().display());
    for (inherited, own) in [("SLURM_MEM_PER_NODE", "--mem-per-cpu=300M"), ("SLURM_MEM_PER_CPU", "--mem=300M")] {
        let mut sbatch = Command::new("sbatch");
        sbatch.current_dir(experiment.path("")).env(inherited, "3000").args([own, "--output=log", &check]);
        Outcome::of(&mut sbatch).exits(0);
        drain();
        let log = fs::read_to_string(experiment.path("log")).unwrap();
        assert!(log.contains("the Slurm job has 300 MiB"), "{own}: {log}");
    }
}

/// The most mebibytes that a running `exprun COMMAND FOLDER` has held.
fn peak_memory(command: &str, folder: &Path) -> Option<f64> {
    let arguments = format!("\0{command}\0{}\0", folder.display());
    let is_it = |process: &Path| fs::read_to_string(process.join("cmdline")).is_ok_and(|it| it.contains(&arguments));
    let process = fs::read_dir("/proc").ok()?.flatten().map(|entry| entry.path()).find(|process| is_it(process))?;
    let status = fs::read_to_string(process.join("status")).ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"))?;
    Some(kibibytes.trim().parse::<f64>().ok()? / 1024.0)
}

#[test]
#[ignore = "needs the Slurm that .ci/with-slurm starts"]
fn on_slurm_jobs_use_less_memory_than_they_ask_for() {
    let _turn = cluster();
    let lists = "sweep seed in 0..40\nlet k = 0..2e6\nprotocol { report r { a = k[floor(uniform())] } }";
    for source in [READ_SPIKES, lists] {
        let experiment = Experiment::text(source).options(&["--tasks", "1"]);
        let (out, asked) = (experiment.path("out"), memory_asked(&submit(&experiment, "out", &["--dry-run"])));
        submit(&experiment, "out", &[]).exits(0);
        let mut used = [0.0f64; 2];
        drain_watching(|| {
            for (used, command) in used.iter_mut().zip(["work", "merge"]) {
                *used = used.max(peak_memory(command, &out).unwrap_or(0.0));
            }
        });
        assert_eq!(status(&out).unwrap(), "complete", "{}", logs(&out));
        assert!((0..2).all(|job| 0.0 < used[job] && used[job] < asked[job]), "{used:?} MiB of {asked:?}");
    }
}
