//! Spikes with a delay for each synapse, whose rows are read as they set out.

use crate::common::Experiment;

const EDITED: &str = "
neuron Cell { state v = uniform(0 mV, 20 mV); 10 ms * dv/dt = 40 mV - v; spike when v > 20 mV { v = 0 mV } }
population E = 150 of Cell()
connect E -> E as p { rule = random(p = 0.7), onto = v, w = normal(0 mV, 0.1 mV), delay = uniform(0.1 ms, 2 ms) }
connect E -> E as q { rule = random(p = 0.1), onto = v, w = -0.02 mV, delay = uniform(0 ms, 0.3 ms) }
connect E -> E { rule = random(p = 0.05), onto = v, w = 0.01 mV, delay = uniform(0 ms, 110 ms) }
record spikes of E
protocol {
  run 2 ms then set p.w *= 2 then run 1 ms
  prune p { fraction = 0.3 } then run 1 ms
  grow p { rule = random(p = 0.5) } then run 3 ms
  rewire p { fraction = 0.5 } then run 1 ms
  rewire q then run 2 ms
  report state { v = E.v }
}";

#[test]
fn edits_meet_spikes_in_flight_as_in_the_plain_evaluator() {
    let (first, tables) = (Experiment::text(EDITED).succeeds(), ["spikes", "state"]);
    assert!(first.table("spikes").rows() > 100);
    let plain = Experiment::text(EDITED).env("EXPRUN_PLAIN", "1").succeeds();
    for name in tables {
        assert_eq!(first.table(name).difference(&plain.table(name), 1e-11), None);
    }
    let shared = Experiment::text(EDITED).options(&["--threads", "3"]).env("EXPRUN_SIMD", "scalar").succeeds();
    assert_eq!(first.difference(&shared, &tables), None);
}

/// Nine million synapses at once overflow the queues of one thread, but not those of eight.
#[test]
fn a_burst_that_overflows_the_queues_arrives_whole_and_in_order() {
    let source = "neuron Source { spike when t < dt }
        neuron Counter { state sum = 0; state count = 0 }
        population A = 3000 of Source()
        population B = 3000 of Counter()
        connect A -> B { rule = all(), onto = sum, w = normal(0, 1), delay = uniform(0.1 ms, 2 ms) }
        connect A[0..500] -> B { rule = all(), onto = count, w = 1, delay = uniform(0.1 ms, 2 ms) }
        protocol {
          run 1 ms then report early { total = B.sum, arrived = B.count }
          run 2 ms then report late { total = B.sum }
          expect B.count == 500
        }";
    let [one, eight] = ["1", "8"].map(|threads| Experiment::text(source).options(&["--threads", threads]).holds());
    assert_eq!(one.difference(&eight, &["early", "late"]), None);
}
