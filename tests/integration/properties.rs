//! Invariants over generated networks: how a run is carried out does not change its results.
//!
//! The generator's seed is fixed, so every run tests the same networks. A failure prints its source.
//! `PROPTEST_CASES=1000` searches further.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

use crate::common::{Experiment, Run};
use crate::networks::{Network, any_networks, networks};

const TABLES: [&str; 5] = ["spikes", "voltage", "final_state", "final_recurrent", "final_feedback"];

/// The seed gives each property networks of its own.
fn for_all(cases: u32, seed: u8, networks: impl Strategy<Value = Network>, property: impl Fn(&Network)) {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |cases| cases.parse().unwrap());
    let config = Config { cases, max_shrink_iters: 60, failure_persistence: None, ..Config::default() };
    let mut runner = TestRunner::new_with_rng(config, TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]));
    let outcome = runner.run(&networks, |network| {
        property(&network);
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
}

fn on_threads(experiment: Experiment, threads: &str) -> Run {
    experiment.options(&["--threads", threads]).succeeds()
}

fn baseline(network: &Network) -> Run {
    let run = on_threads(network.experiment(), "1");
    assert!(run.table("spikes").rows() > 10, "the network is too quiet to show anything");
    run
}

#[test]
fn rewrites_agree_with_the_models_as_they_are_written() {
    for_all(40, 1, networks(5..20, &["double"]), |network| {
        let (fast, plain) = (baseline(network), on_threads(network.experiment().env("EXPRUN_PLAIN", "1"), "1"));
        for name in TABLES {
            assert_eq!(fast.table(name).difference(&plain.table(name), 1e-9), None);
        }
    });
}

#[test]
fn the_cpu_equals_the_reference_back_end() {
    for (seed, precision) in [(9, &["single"]), (10, &["double"])] {
        for_all(24, seed, networks(5..40, precision), assert_back_ends_are_equal);
    }
    for_all(24, 11, any_networks(), assert_back_ends_are_equal);
}

fn assert_back_ends_are_equal(network: &Network) {
    let reference = network.experiment().options(&["--backend", "reference"]).succeeds();
    assert_eq!(reference.manifest()["backend"], "reference");
    assert_eq!(on_threads(network.experiment(), "2").difference(&reference, &TABLES), None);
}

#[cfg(target_os = "linux")]
fn networks_for_a_gpu() -> impl Strategy<Value = Network> {
    let of_size = |sizes| networks(sizes, &["single", "double"]);
    prop_oneof![3 => of_size(5..40), 1 => of_size(60..200), 1 => of_size(260..300)]
        .prop_filter("is refused", Network::suits_a_gpu)
}

#[cfg(target_os = "linux")]
#[test]
fn the_gpu_equals_the_reference_back_end() {
    for (cases, seed, units) in [(18, 13, "5"), (6, 14, "1")] {
        for_all(cases, seed, networks_for_a_gpu(), |network| {
            let reference = network.experiment().options(&["--backend", "reference"]).succeeds();
            let gpu = network.experiment().on_gpu().env("STAND_IN_UNITS", units).succeeds();
            assert_eq!(gpu.manifest()["backend"], "gpu");
            assert_eq!((gpu.difference(&reference, &TABLES), &gpu.outcome.stderr), (None, &reference.outcome.stderr));
        });
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_checkpoint_moves_between_the_cpu_and_the_gpu() {
    for_all(8, 15, networks_for_a_gpu(), |network| {
        let [network, first, second] = network.in_two_parts();
        let part = |source: &str| Experiment::text(source).beside("network.exp", &network);
        let [on_cpu, on_gpu] = [part(&first), part(&first).on_gpu()].map(Experiment::succeeds);
        assert!(checkpoints(&on_cpu).len() == 1 && checkpoints(&on_cpu) == checkpoints(&on_gpu));
        let rest_of = |run: &Run| part(&second.replace("\"out\"", &format!("{:?}", run.path(""))));
        for rest in [rest_of(&on_cpu).on_gpu(), rest_of(&on_gpu)] {
            assert_eq!(on_cpu.difference(&rest.succeeds(), &TABLES[2..]), None);
        }
    });
}

#[cfg(target_os = "linux")]
#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs a build with MPI")]
fn on_mpi_one_two_and_three_ranks_equal_the_reference_back_end() {
    let networks = prop_oneof![3 => networks(5..40, &["single", "double"]), 1 => networks(130..200, &["single"])];
    for_all(12, 16, networks, |network| {
        let reference = network.experiment().options(&["--backend", "reference"]).succeeds();
        for (ranks, threads) in [(1, "2"), (2, "2"), (3, "1")] {
            let run = on_threads(network.experiment().on_ranks(ranks), threads);
            assert_eq!(run.manifest()["ranks"], ranks);
            assert_eq!((run.difference(&reference, &TABLES), &run.outcome.stderr), (None, &reference.outcome.stderr));
        }
    });
}

#[cfg(target_os = "linux")]
#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs a build with MPI")]
fn on_mpi_a_checkpoint_has_the_same_bytes_and_goes_on_with_other_ranks() {
    for_all(8, 17, networks(5..70, &["single", "double"]), |network| {
        let [network, first, second] = network.in_two_parts();
        let part = |source: &str| Experiment::text(source).beside("network.exp", &network);
        let [alone, shared] = [part(&first), part(&first).on_ranks(3)].map(Experiment::succeeds);
        assert!(checkpoints(&alone).len() == 1 && checkpoints(&alone) == checkpoints(&shared));
        let rest = part(&second.replace("\"out\"", &format!("{:?}", shared.path("")))).on_ranks(2);
        assert_eq!(alone.difference(&on_threads(rest, "2"), &TABLES[2..]), None);
    });
}

/// A checkpoint names its large arrays by their checksums, so these bytes stand for those too.
fn checkpoints(run: &Run) -> Vec<Vec<u8>> {
    let files = std::fs::read_dir(run.path("checkpoints")).unwrap().map(|entry| entry.unwrap().path());
    files.filter(|path| path.is_file()).map(|path| std::fs::read(path).unwrap()).collect()
}

#[test]
fn a_checkpoint_has_the_same_bytes_on_any_threads_and_back_end() {
    for_all(24, 12, any_networks(), |network| {
        let [network, first, _] = network.in_two_parts();
        let saved = [["--threads", "1"], ["--threads", "3"], ["--backend", "reference"]].map(|options| {
            checkpoints(&Experiment::text(&first).beside("network.exp", &network).options(&options).succeeds())
        });
        assert!(saved[0].len() == 1 && saved[0] == saved[1] && saved[0] == saved[2]);
    });
}

#[test]
fn threads_change_no_bit() {
    for_all(36, 2, any_networks(), |network| {
        let one = baseline(network);
        for threads in ["2", "3"] {
            assert_eq!(one.difference(&on_threads(network.experiment(), threads), &TABLES), None, "{threads} threads");
        }
    });
}

#[test]
fn instruction_sets_change_no_bit() {
    for_all(36, 3, any_networks(), |network| {
        let best = baseline(network);
        for cap in ["scalar", "avx2", "avx512"] {
            let capped = on_threads(network.experiment().env("EXPRUN_SIMD", cap), "1");
            assert_eq!(best.difference(&capped, &TABLES), None, "{cap}");
        }
    });
}

fn variant_changes_no_bit(seed: u8, preamble: &str, phase: &str) {
    for_all(36, seed, any_networks(), |network| {
        let variant = on_threads(Experiment::text(&network.source_with(preamble, phase)), "1");
        assert_eq!(baseline(network).difference(&variant, &TABLES), None);
    });
}

#[test]
fn splitting_phases_changes_no_bit() {
    variant_changes_no_bit(4, "", "run 0.1 ms then probe 6.2 ms then repeat 3 { run 2.9 ms }");
}

#[test]
fn added_recordings_change_no_bit() {
    let recordings = "
record field = sum(abs(E.g))
record smooth = I.v averaged every 0.7 ms
record activity = mean(rate(E)) every 1.1 ms
record level = E.g at swell
record strength = sum(recurrent.w) + sum(feedback.w) every 0.9 ms";
    variant_changes_no_bit(5, recordings, "run 15 ms");
}

#[test]
fn an_unrelated_population_changes_no_bit() {
    let bystanders = "
population Bystanders = 13 of First(drive = uniform(20 mV, 30 mV))
background Chatter(count = 10, rate = 50 Hz)
connect Chatter -> Bystanders { onto = g, w = 1 mV }
connect Bystanders -> Bystanders { rule = random(p = 0.3), onto = g, w = uniform() * mV, delay = 7 ms }";
    variant_changes_no_bit(6, bystanders, "run 15 ms");
}

/// Both files hold the branch, since the edits that a file mentions decide how synaptic state is stored and rounded.
#[test]
fn a_branch_leaves_no_trace() {
    let detour = "branch detour in 0..2 {
    apply Gain(E) then fire E then prune recurrent { fraction = 0.5 } then freeze feedback then run 3 ms
  }";
    for_all(36, 7, any_networks(), |network| {
        let [taken, passed] = ["t > 0 ms", "t < 0 ms"].map(|condition| {
            let phase = format!("run 7 ms\n  if {condition} {{ {detour} }}\n  run 8 ms");
            on_threads(Experiment::text(&network.source_with("", &phase)), "1")
        });
        // The recordings gain the branches' rows, so only the final reports are compared.
        assert!(taken.table("spikes").rows() > passed.table("spikes").rows());
        assert_eq!(taken.difference(&passed, &TABLES[2..]), None);
    });
}

#[test]
fn a_checkpoint_goes_on_to_the_same_bits_on_other_threads() {
    for_all(36, 8, any_networks(), |network| {
        let [network, first, second] = network.in_two_parts();
        let whole = on_threads(Experiment::text(&first).beside("network.exp", &network), "3");
        let second = second.replace("\"out\"", &format!("{:?}", whole.path("")));
        for threads in ["1", "2"] {
            let rest = on_threads(Experiment::text(&second).beside("network.exp", &network), threads);
            assert_eq!(whole.difference(&rest, &TABLES[2..]), None, "{threads} threads");
        }
    });
}
