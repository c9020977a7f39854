//! Lists on their way into a network and out of it: each element gets its own entry, and its own random number.

use crate::common::{Experiment, holds_every_way};

const UNSORTED: &str = "neuron Cell { state v = 0 }
population A = 4 of Cell()
population B = 4 of Cell()
connect A -> B as p { rule = pairs([3, 0, 2, 0], [0, 2, 1, 1]), onto = v, w = [30, 2, 21, 1] }
connect B -> A as q { rule = all(), onto = v }
";

#[test]
fn values_follow_their_synapses() {
    holds_every_way(&format!(
        "{UNSORTED}protocol {{
  let kept = p.w
  rewire p {{ w = 2 * kept, delay = kept * dt }}
  expect p.w == 2 * (10 * p.pre + p.post)
  expect p.delay == (10 * p.pre + p.post) * dt
  prune p {{ where = pre.index == 2 }}
  set p.w = kept
  expect p.w == [1, 2, 30]
  rewire q {{ rule = pairs(p.post, p.pre), w = p.w }}
  expect q.w == 10 * q.post + q.pre
}}"
    ));
}

#[test]
fn listed_pairs_keep_their_values_within_parts_and_among_repeats() {
    holds_every_way(
        "neuron Cell { state v = 0 }
population E = 8 of Cell()
connect E[2..7] -> E[1..5] as p { rule = pairs([5, 2, 5, 2, 5], [4, 3, 1, 3, 4]), onto = v, w = [1, 2, 3, 4, 5] }
protocol { expect p.pre == [2, 2, 5, 5, 5] and p.post == [3, 3, 1, 4, 4] and p.w == [2, 4, 3, 1, 5] }",
    );
}

#[test]
fn a_plain_list_that_is_set_onto_unsorted_pairs_goes_by_source_with_a_warning() {
    let source = format!("{UNSORTED}protocol {{ set p.w = [5, 6, 7, 8]; expect (p.w where p.pre == 3) == 8 }}");
    Experiment::text(&source).holds().outcome.says(&["by source and then by target", "`rewire`"]);
}

#[test]
fn values_of_other_pairs_get_a_warning() {
    let source = format!(
        "{UNSORTED}protocol {{ rewire q {{ rule = one_to_one() }}; set q.w = p.w; expect q.w == [1, 2, 21, 30] }}"
    );
    Experiment::text(&source).holds().outcome.says(&["belong to other pairs"]);
}

#[test]
fn a_group_that_is_listed_out_of_order_gets_a_warning_where_the_order_matters() {
    let outcome = |line: &str| Experiment::text(&format!("{UNSORTED}{line}")).succeeds().outcome;
    for line in [
        "protocol { set A[[3, 0]].v = [1, 2] }",
        "let few = A[[3, 0]]; stimulus S() { few.v = [1, 2] }; protocol { apply S() then run dt }",
        "connect A[0..3] -> B[[2, 0, 1]] as r { rule = one_to_one(), onto = v }; protocol { run dt }",
    ] {
        outcome(line).says(&["is taken in ascending order"]);
    }
    assert!(!outcome("protocol { set A[[0, 3]].v = [1, 2] then set A[[3, 0]].v = 1 }").has_warning());
}

#[test]
fn a_random_call_draws_for_each_entry() {
    let run = Experiment::text(
        "neuron Cell { state v = 0 }
population E = 200 of Cell()
population Packet = 200 of spikes(index = 0..200, time = 20 ms + normal(0 ms, 2 ms))
population Jittered = 200 of spikes(index = 0..200, time = 20 ms + 0 ms * (0..200) + uniform(-5 ms, 5 ms))
population Anyone = 200 of spikes(index = integer(0, 200), time = (0..200) * dt)
population Chosen = 200 of spikes(index = 0..200, time = choice([3, 9] * ms))
connect E -> E as p { rule = pairs(0..200, integer(0, 200)), onto = v }
let once = uniform()
record spikes of Packet + Jittered + Anyone + Chosen
protocol {
  run 40 ms
  report drawn { each = E.v + uniform(), shared = E.v + once, alone = uniform() }
  expect size(unique(p.post)) > 100
  expect size(E where E.v + uniform() < 0.5) within 30 of 100
}
summary {
  expect sd(spikes.t where spikes.population == \"Packet\") within 20 % of 2 ms
  expect sd(spikes.t where spikes.population == \"Jittered\") within 20 % of 10 ms / sqrt(12)
  expect size(unique(spikes.neuron where spikes.population == \"Anyone\")) > 100
  expect mean(spikes.t where spikes.population == \"Chosen\") within 1 ms of 6 ms
  expect size(unique(drawn.each)) == 200 and size(unique(drawn.shared)) == 1 and size(unique(drawn.alone)) == 200
}",
    )
    .holds();
    assert!(!run.outcome.stderr.contains("drawn once"));
}

#[test]
fn a_random_count_that_serves_all_neurons_gets_a_warning() {
    let cells = "neuron Cell { state v = 0 }\npopulation E = 20 of Cell()\nprotocol { run dt }\n";
    for line in [
        "connect E -> E { rule = fixed_in(integer(1, 9)), onto = v }",
        "background B(count = 5, rate = uniform(1 Hz, 9 Hz))\nconnect B -> E { onto = v }",
    ] {
        Experiment::text(&format!("{cells}{line}"))
            .check()
            .exits(0)
            .says(&["drawn once, and is the same for all neurons"]);
    }
}

#[test]
fn the_columns_of_a_table_follow_from_its_own_statement() {
    let run = Experiment::text(&format!(
        "{UNSORTED}connect A -> A + B as wide {{ rule = all(), onto = v }}
protocol {{
  let kept = wide.w
  report narrow_rows {{ w = p.w }}
  report wide_rows {{ w = 2 * kept }}
}}"
    ))
    .succeeds();
    assert_eq!(run.table("narrow_rows").columns(), ["t", "pre", "post", "w"]);
    assert_eq!(run.table("wide_rows").columns(), ["t", "pre_population", "pre", "post_population", "post", "w"]);
}

#[test]
fn a_loop_takes_lists_too_long_for_a_label() {
    let run = Experiment::text(
        "protocol {
  for drawn in [uniform(0..30000, 30000), uniform(0..30000, 30000)] { report sizes { n = size(drawn) } }
  branch known in [(0..60000) / 7, (0..60000) / 9] { report more { n = size(known) } }
}",
    )
    .succeeds();
    for labels in [run.table("sizes").texts("drawn"), run.table("more").texts("known")] {
        assert!(labels[0] != labels[1] && labels[0].len() < 200, "{labels:?}");
    }
}

const LARGE_PROJECTION: &str = "neuron Cell { state v = uniform() }
population E = 450 of Cell()
population I = 150 of Cell()
connect E + I -> E + I as p { rule = all(), onto = v, w = normal(), delay = integer(0, 9) * dt }
let scale = 1 + (0..450) / 9
protocol {
  report whole {
    sum = sum(p.w), mean = mean(p.w ^ 3), sd = sd(abs(p.w) * p.delay / ms), least = argmin(p.w), most = max(p.w)
    some = mean(p.w where p.w > 1), many = size(p.w where p.pre < p.post), present = count(log(p.w))
    part = variance(block(p.w, from = E[5..90], to = I + E[0..7])), scaled = sum(p.w * scale[p.post])
    middle = median(p.w), nested = mean(p.w - mean(p.w where p.w > 0))
  }
  report each { into = sd(p.w, per_target = I), out = sum(block(p.w, to = E), per_source = I) }
  report bins { even = histogram(p.w, bins = 9).count, delays = histogram(p.delay, bins = (0..10) * dt).count }
  report few { scaled = p.w ^ 3 * scale[mod(p.post, 450)] where p.post == 3 and log(p.w) > 0 }
  report corner { lag = block(p.delay, from = I[9..20], to = I[0..4] + E[447..450]) }
}";
const READINGS: [&str; 5] = ["whole", "each", "bins", "few", "corner"];

#[cfg(target_os = "linux")]
#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs a build with MPI")]
fn on_mpi_large_projections_are_reduced_to_the_same_bits() {
    let [alone, shared] =
        [Experiment::text(LARGE_PROJECTION), Experiment::text(LARGE_PROJECTION).on_ranks(2)].map(Experiment::succeeds);
    assert_eq!(alone.difference(&shared, &READINGS), None);
}

#[test]
fn large_projections_are_reduced_to_the_same_bits_without_a_list() {
    let source = LARGE_PROJECTION;
    let [passing, listed] =
        [Experiment::text(source), Experiment::text(source).env("EXPRUN_PLAIN", "1")].map(Experiment::succeeds);
    assert_eq!(passing.difference(&listed, &READINGS), None);
}

#[test]
fn a_list_of_synapses_that_cannot_fit_is_refused_before_the_run() {
    let network =
        "neuron Cell { state v = 0 }\npopulation E = 60000 of Cell()\nconnect E -> E as p { rule = all(), onto = v }\n";
    let limited = |statement: &str| {
        Experiment::text(&format!("{network}protocol {{ {statement} }}")).env("SLURM_MEM_PER_NODE", "4000").check()
    };
    for statement in ["report all { w = p.w }", "let kept = p.w; expect mean(kept) > 0", "record all = p.w; run dt"] {
        limited(statement).exits(1).says(&["synapses needs about", "`mean(p.w)`"]);
    }
    limited("expect mean(p.w) > 0").exits(0);
}
