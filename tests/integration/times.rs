//! Times that are equal on paper are equal in a run.

use crate::common::{Experiment, holds_every_way};

#[test]
fn constants_compare_and_divide_as_on_paper() {
    holds_every_way(
        "protocol {
  expect 3 * 0.1 ms == 0.3 ms and not (3 * 0.1 ms > 0.3 ms) and 0.1 ms + 0.2 ms <= 0.3 ms
  expect div((0..1000) * 0.1 ms, 0.1 ms) == 0..1000
  expect mod((0..1000) * 0.3 ms, 0.1 ms) == 0 ms
  expect floor(0.3 ms / 0.1 ms) == 3 and ceil(2.1 ms / 0.3 ms) == 7 and floor(0.29 s * 100 Hz) == 29
  expect [5, 6, 7, 8][0.3 ms / 0.1 ms] == 8
  expect histogram((0..100) * 0.1 ms, bins = linspace(0 ms, 10 ms, 101)).count == 1
  expect 0.30001 ms > 0.3 ms and div(0.29999 ms, 0.1 ms) == 2 and 1e-12 ms > 0 ms
  expect floor(abs(-0.3 ms / 0.1 ms)) == 3 and floor(max([0.3 ms, 0 ms] / 0.1 ms)) == 3
  expect sign(3 * 0.1 ms - 0.3 ms) == 0 and round(0.15 ms / 0.1 ms) == round(1.5)
  expect div(0.3, 0.1) == 2
}",
    );
}

#[test]
fn a_stored_number_equals_the_constant_that_it_was_set_from() {
    holds_every_way(
        "neuron Cell { state v = 0.1 mV }
population E = 3 of Cell()
connect E -> E as p { rule = pairs([0, 1, 2], [1, 2, 0]), onto = v, w = [0.1, 0.2, 0.3] * mV }
protocol {
  expect count(p.w == 0.1 mV) == 1 and max(p.w) <= 0.3 mV and size(E where v > 0.1 mV or index == 0) == 1
  prune p { where = w > 0.2 mV }
  expect size(p) == 2
}",
    );
}

#[test]
fn a_protocol_meets_each_step_at_its_time() {
    holds_every_way(
        "neuron Idle { state v = 0 }
population E = 1 of Idle()
protocol {
  for k in 1..60 { run dt; expect t == k * dt and div(t, dt) == k and mod(t, dt) == 0 ms }
  let start = t
  run until t - start >= 0.7 ms at most 5 ms
  expect round((t - start) / dt) == 7
}",
    );
}

/// Each model counts the steps in which it disagrees with arithmetic on whole numbers.
const CLOCKS: &str = "
param start = 0 ms
neuron Clock(lag = index * dt) {
  state step = 0
  state wrong = 0
  state hits = 0
  state last = start
  state due = start + lag + 0.3 ms
  every dt {
    if t >= start {
      wrong += (t - start == lag) != (step == index)
      wrong += (t - start > lag) != (step > index)
      wrong += div(t - start - lag, 0.3 ms) != div(step - index, 3)
      wrong += (mod(t - start, 0.7 ms) == 0 ms) != (mod(step, 7) == 0)
      wrong += floor((t - start) / dt) != step
      if t - last >= 0.3 ms { last = t; wrong += mod(step, 3) != 0 }
      if t == due { due += 0.3 ms; hits += 1 }
      step += 1
    }
  }
}
synapse Stamp {
  state seen = -1 s
  state punctual = 0
  on pre { punctual += t - seen == 1.1 ms; seen = t }
}
population E = 40 of Clock()
population P = 1 of spikes(index = 0, time = start + (0..9) * 1.1 ms)
connect P -> E as p { rule = all(), delay = post.index * dt, synapse = Stamp() }
protocol {
  run start + 15 ms
  expect E.wrong == 0
  expect E.hits == div(149 - E.index, 3)
  expect p.punctual == 8
  expect p.seen == start + 8.8 ms + p.delay
}";

#[test]
fn models_keep_time_exactly() {
    holds_every_way(CLOCKS);
}

#[test]
fn models_keep_time_exactly_late_in_a_run() {
    for precision in ["precision=double", "precision=single"] {
        Experiment::text(CLOCKS).set(precision).set("start=100000.3ms").holds();
    }
}

#[test]
fn single_precision_says_when_it_can_no_longer_store_a_time() {
    let source = "settings { precision = single }
neuron Stamp { state last = 0 ms; every 1 s { last = t } }
population E = 1 of Stamp()
protocol { run 840 s }";
    Experiment::text(source).succeeds().outcome.says(&["stops telling steps apart in `last`", "precision double"]);
}

#[test]
fn a_series_plays_each_sample_for_its_own_interval() {
    holds_every_way(
        "use std.envelopes
sweep steps in [1, 3, 7]
neuron Listener(heard = 0) { state step = -13; state wrong = 0; every dt { wrong += heard != max(div(step, steps), 0); step += 1 } }
population E = 1 of Listener()
stimulus Play { E.heard += sampled(0..500, elapsed, steps * dt) }
protocol {
  run 1.3 ms then apply Play() then run 500 * steps * dt
  expect E.wrong == 0
}",
    );
}

/// The values are those of 120 Euler steps with the samples picked by whole numbers.
#[test]
fn a_series_holds_its_ends() {
    let run = Experiment::text(
        "use std.envelopes
neuron Unit(lag) { state v = 0; 5 ms * dv/dt = sampled([0, 2, -1, 3, 1], t - lag, 2 ms) - v; method euler }
population E = 3 of Unit([0, 1.3, -2.5] * ms)
protocol { run 12 ms then report final { v = E.v } }",
    )
    .succeeds();
    for (lag, v) in [0, 13, -25].into_iter().zip(run.table("final").numbers("v")) {
        let sample = |step: i32| [0.0, 2.0, -1.0, 3.0, 1.0][(step - lag).div_euclid(20).clamp(0, 4) as usize];
        let expected = (0..120).fold(0.0, |v: f64, step| v + (sample(step) - v) / 50.0);
        assert!((v - expected).abs() < 1e-12, "{v}, not {expected}");
    }
}
