//! Patterns and Hebbian wiring. Each file in `tests/memories` states its own claims.

use crate::common::Experiment;

crate::common::claims! {
    "tests/memories":
    patterns_mark_neurons_independently,
    scores_have_the_papers_law,
    ranks_are_uniform_and_follow_the_patterns,
    rules_change_and_grow,
}

#[test]
fn threads_and_instruction_sets_change_no_bit() {
    let source = "neuron Cell { state v = 0 }\npopulation E = 150 of Cell()\npopulation I = 41 of Cell()\n\
                  let memories = patterns(E + I, count = 700, coding = 0.2)\n\
                  connect E + I -> E + I as all { rule = hebbian(memories, p = 0.3), onto = v, w = rank }\n\
                  protocol { report synapses { weight = all.w } }";
    let run =
        |threads, set| Experiment::text(source).options(&["--threads", threads]).env("EXPRUN_SIMD", set).succeeds();
    let first = run("1", "avx512");
    assert!(first.table("synapses").rows() > 10_000);
    for (threads, set) in [("2", "avx2"), ("3", "scalar")] {
        assert_eq!(first.difference(&run(threads, set), &["synapses"]), None);
    }
}

#[test]
fn too_few_patterns_get_a_warning() {
    let check = |count| {
        Experiment::text(&format!(
            "use std.neurons\npopulation E = 50 of LifDelta()\nlet memories = patterns(E, {count}, coding = 0.1)\n\
             connect E -> E {{ rule = hebbian(memories, p = 0.2), onto = v, w = 1 mV }}\nprotocol {{ run 1 ms }}"
        ))
        .check()
    };
    check(10).exits(0).says(&["so few patterns", "405 patterns"]);
    assert!(!check(500).exits(0).has_warning());
}
