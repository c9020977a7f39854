//! Traps that other simulators have fallen into. Each test is named for what must hold instead.

use crate::common::{Experiment, claims};

claims! {
    "tests/pitfalls":
    refractory_intervals_never_drift,
    delays_outlast_a_quiet_source,
    trials_start_fresh_with_learned_weights,
    equal_time_constants_are_not_singular,
    poisson_drive_exceeds_one_spike_per_step,
    self_connections_and_repeats_are_explicit,
    a_sharp_exponential_neuron_stays_finite,
    a_removable_singularity_gives_its_limit,
    sparse_wiring_costs_synapses_not_pairs,
    stdp_counts_the_axonal_delay,
    simultaneous_spikes_run_pre_before_post,
    continuous_input_reaches_only_its_slice,
    summed_inputs_add_across_projections,
    pruned_synapses_neither_transmit_nor_learn,
    partial_rewiring_leaves_the_rest_alone;
    except "late_pairing", "noisy_plastic_network", "dependent_sweep",
}

const CELL: &str = "neuron Cell(amplitude = 0.4 nA) { state v = 0 mV; input current: pA }";

fn with_cell(source: &str) -> Experiment {
    Experiment::text(&format!("{CELL}\n{source}\n"))
}

fn pitfall(name: &str) -> Experiment {
    Experiment::file(format!("tests/pitfalls/{name}.exp"))
}

#[test]
fn durations_are_whole_steps_and_rounding_is_reported() {
    let source = |duration| format!("population P = 1 of Cell()\nrecord trace = P.v\nprotocol {{ run {duration} }}");
    let exact = with_cell(&source("0.3 ms")).succeeds();
    assert_eq!(exact.table("trace").steps(1e-4), [0, 1, 2]);
    assert!(!exact.outcome.has_warning(), "{}", exact.outcome.stderr);

    let rounded = with_cell(&source("0.25 ms")).succeeds();
    assert_eq!(rounded.table("trace").steps(1e-4), [0, 1, 2]);
    rounded.outcome.says(&["0.25 ms", "0.3 ms"]);
}

#[test]
fn spike_timing_is_as_exact_after_three_hours() {
    // A step of 1 ms keeps the run short, and is still as fine as single precision resolves at that time.
    let run = pitfall("late_pairing").holds();
    assert_eq!(run.table("spikes").steps(1e-3), [1000, 1001, 10_800_000, 10_800_001]);
}

#[test]
#[ignore = "more than 2^31 steps"]
fn steps_are_counted_in_64_bits() {
    let run = pitfall("late_pairing").set("dt=0.1ms").set("late=60h").holds();
    assert_eq!(run.table("spikes").steps(1e-4), [10_000, 10_010, 2_160_000_000, 2_160_000_010]);
}

#[test]
fn rounded_delays_are_reported() {
    for (delay, used, arrived) in [("0.26 ms", "0.3 ms", 4), ("0.04 ms", "0 ms", 1)] {
        let run = with_cell(&format!(
            "population P = 1 of Cell()
             population Source = 1 of spikes(index = [0], time = [0 ms])
             connect Source -> P {{ rule = all(), onto = v, w = 1 mV, delay = {delay} }}
             record trace = P.v
             protocol {{ run 1 ms }}"
        ))
        .succeeds();
        run.outcome.says(&[delay, &format!(" {used}")]);
        assert_eq!(run.table("trace").numbers("value").iter().position(|&v| v > 0.0), Some(arrived));
    }
}

#[test]
fn the_time_step_cannot_change_during_a_run() {
    with_cell("protocol {\n run 10 ms\n set dt = 0.05 ms\n run 10 ms\n}").gets_refused().says(&["test.exp:4:", "`dt`"]);
}

const NETWORK_TABLES: [&str; 3] = ["spikes", "trace", "wiring"];

#[test]
fn thread_count_changes_no_bit() {
    let on = |threads| pitfall("noisy_plastic_network").options(&["--threads", threads]).holds();
    let one = on("1");
    for threads in ["3", "8"] {
        let several = on(threads);
        assert_eq!(several.manifest()["threads"].to_string(), threads);
        assert_eq!(one.difference(&several, &NETWORK_TABLES), None, "{threads} threads");
    }
}

#[test]
fn phase_boundaries_move_no_random_numbers() {
    let whole = pitfall("noisy_plastic_network").holds();
    let split = pitfall("noisy_plastic_network").set("split=true").holds();
    assert_eq!(whole.difference(&split, &NETWORK_TABLES), None);
    let reseeded = pitfall("noisy_plastic_network").set("seed=2").holds();
    assert!(NETWORK_TABLES.iter().all(|name| whole.difference(&reseeded, &[name]).is_some()));
}

#[test]
fn amplitudes_keep_their_units_across_phases() {
    let adding = |amount: &str| {
        with_cell(&format!(
            "population P = 1 of Cell()
             record drive = P.amplitude in pA every 1 ms
             protocol {{
               set P.amplitude += 0 pA then run 1 ms
               set P.amplitude += {amount} then run 1 ms
             }}"
        ))
    };
    let drive = adding("100 pA").succeeds().table("drive");
    assert_eq!((drive.numbers("value"), drive.unit("value")), (vec![400.0, 500.0], "pA"));
    adding("2 mV").gets_refused().says(&["test.exp:6:", "current", "voltage"]);
    adding("2").gets_refused().says(&["test.exp:6:", "current", "number"]);
}

#[test]
fn a_source_of_one_spike_per_step_refuses_a_higher_rate() {
    let source = "neuron Source(hz: Hz) { spike when bernoulli(hz * dt) }
                  population P = 1 of Source(hz = 25 kHz)
                  protocol { run 4 s }";
    Experiment::text(source).gets_refused().says(&["probability"]);
}

#[test]
fn an_impossible_in_degree_gets_refused_at_once() {
    let inputs = |k| {
        with_cell(&format!(
            "population P = 6 of Cell()
             connect P -> P {{ rule = fixed_in({k}), onto = v, w = 1 mV }}
             protocol {{ expect size(P -> P) == 30 }}"
        ))
    };
    inputs(5).holds();
    inputs(6).gets_refused().says(&["test.exp:3:", " 5 "]);
}

#[test]
fn divergence_ends_the_run_and_keeps_what_was_recorded() {
    let run = Experiment::text(
        "neuron Explosive() { state runaway = 0 mV; drunaway/dt = runaway^2 / (1 mV * 1 ms); method euler }
         population Cells = 9 of Explosive(runaway = if index == 7 { 1 mV } else { 0 mV })
         record trace = Cells[7..8].runaway in mV
         protocol { run 100 ms }",
    )
    .run();
    // Euler's x += x^2 / 10 from 1 overflows in the step from 2.1 ms to 2.2 ms.
    run.outcome.exits(1).says(&["`runaway`", "Cells", "7", " ms"]);
    let error = run.manifest()["error"].as_str().unwrap().to_string();
    assert!(error.contains("2.1 ms") || error.contains("2.2 ms"), "{error}");
    assert_eq!(run.manifest()["status"], "failed");

    let values = run.table("trace").numbers("value");
    let euler = std::iter::successors(Some(1.0_f64), |x| Some(x + x * x / 10.0)).take_while(|x| x.is_finite());
    let expected: Vec<_> = euler.collect();
    assert_eq!(values.len(), expected.len(), "{values:?}");
    assert!(values.iter().zip(expected).all(|(value, x)| (value / x - 1.0).abs() < 1e-9), "{values:?}");
}

fn long_recording(milliseconds: u32) -> Experiment {
    Experiment::text(&format!(
        "neuron Cell() {{ state v = uniform() * mV; dv/dt = -v / 1 s }}
         population P = 2000 of Cell()
         record trace = P.v
         protocol {{ run {milliseconds} ms }}"
    ))
}

#[test]
fn the_size_of_a_recording_is_stated_beforehand() {
    let outcome = long_recording(20_000).check();
    let output = outcome.exits(0).output().replace([',', '_'], "");
    assert!(output.contains("400000000") || output.contains("400 million"), "{output}");
}

#[cfg(target_os = "linux")]
#[test]
fn recordings_stream_in_constant_memory() {
    use std::process::Stdio;

    let peak_kb = |milliseconds| {
        let experiment = long_recording(milliseconds).options(&["--out", "out", "--quiet"]);
        let mut child = experiment.command(&[]).stdout(Stdio::null()).spawn().unwrap();
        let mut peak: u64 = 0;
        while child.try_wait().unwrap().is_none() {
            let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
            let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
            peak = line.and_then(|line| line.split_whitespace().next()?.parse().ok()).unwrap_or(peak);
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
        assert!(child.wait().unwrap().success());
        assert_eq!(
            crate::common::Table::rows_in(&experiment.path("out/trace.parquet")),
            20_000 * i64::from(milliseconds)
        );
        peak
    };
    // The longer run has 16 million more samples, which would take 128 MB as doubles.
    let (short, long) = (peak_kb(200), peak_kb(1000));
    assert!(short > 0 && long < short + 24_000, "{short} kB grew to {long} kB");
}

#[test]
fn a_misspelt_field_gets_refused_before_building() {
    let source = "population P = 200000 of Cell()
                  connect P -> P { rule = random(p = 0.0001), onto = v, w = 1 mV, dealy = 1 ms }
                  protocol { run 1 ms }";
    with_cell(source).gets_refused().says(&["test.exp:3:", "`dealy`", "`delay`"]);
}

#[test]
fn a_network_too_large_for_memory_gets_refused_before_building() {
    let source = "population P = 10000000 of Cell()
                  connect P -> P { rule = random(p = 0.5), onto = v, w = uniform() * mV }
                  protocol { run 1 ms }";
    with_cell(source).gets_refused().says(&["memory"]);
}

#[test]
fn a_slice_past_the_end_gets_refused() {
    let source = "population P = 8 of Cell()
                  connect P[0..1] -> P[5..9] { rule = all(), onto = v, w = 1 mV }
                  protocol { run 1 ms }";
    with_cell(source).gets_refused().says(&["test.exp:3:", "8"]);
}

#[test]
fn each_sweep_point_equals_that_run_alone() {
    let all = pitfall("dependent_sweep").holds().table("outcome");
    let (taus, seeds, means) = (all.numbers("tau"), all.numbers("seed"), all.numbers("mean_v"));
    assert_eq!(seeds, [1.0, 2.0, 3.0].repeat(4));
    assert_eq!(taus, [0.005, 0.01, 0.02, 0.04].map(|tau| [tau; 3]).concat());
    assert!(means.windows(2).all(|pair| pair[0] != pair[1]));
    for ((tau, seed), mean) in taus.iter().zip(seeds).zip(means) {
        let alone = pitfall("dependent_sweep").set(&format!("tau={}ms", tau * 1e3)).set(&format!("seed={seed}"));
        assert_eq!(alone.holds().table("outcome").numbers("mean_v"), [mean], "tau {tau} s, seed {seed}");
    }
}
