//! The statements and expressions of the language. Each file in `tests/protocol` states its own claims.

crate::common::claims! {
    "tests/protocol":
    branches_restore_the_state,
    branches_draw_fresh_numbers,
    rewire_then_probe,
    draw_zero_repeats_the_first_build,
    grow_adds_among_unconnected_pairs,
    freeze_and_thaw,
    run_until,
    procedures_and_loops,
    stimuli_combine,
    clamps_hold_a_state,
    probes_measure,
    recordings_sample_and_average,
    groups_are_sets,
    grouped_reductions,
    histograms,
    blocks_of_synapses,
    groups_chosen_from_results,
    connected_components,
    spectra,
    values_and_units,
    bounds_and_periodic_updates,
    backgrounds_follow_the_protocol,
    inputs_bound_to_live_expressions,
    sends_reach_their_variables,
    wiring_from_a_table_of_layers,
    synaptic_state_is_always_present,
    lazy_traces_stand_beside_constant_ones,
    edits_keep_their_counts,
    summed_inputs_are_present_for_all_readers,
    stimuli_keep_their_value_through_a_step,
    spikes_in_flight_meet_the_present_state,
    computed_values_are_told_apart,
    wiring_reads_a_bound_input,
    a_parameter_follows_each_weight,
}

fn assert_fails_saying(source: &str, words: &str) {
    let outcome = crate::common::Experiment::text(source).run().outcome;
    assert_eq!(outcome.status, Some(1), "{}", outcome.output());
    assert!(outcome.output().contains(words), "{}", outcome.output());
}

#[test]
fn a_list_serves_only_the_pairs_that_it_was_written_for() {
    let network = "neuron Cell { state v = 0 }\npopulation E = 3 of Cell()\n\
                   connect E -> E as p { rule = pairs([0, 1], [1, 2]), w = [10, 20], onto = v }\n";
    assert_fails_saying(&format!("{network}protocol {{ grow p {{ rule = pairs([2], [0]) }} }}"), "old pairs");
    assert_fails_saying(&format!("{network}protocol {{ rewire p {{ w = [1, 2, 3] }} }}"), "3 values, for 2 synapses");
}

#[test]
fn synapses_cannot_read_a_random_stimulus() {
    let source = "neuron Cell(a = 0) { state v = 0 }\npopulation E = 3 of Cell()\n\
                  synapse Gated { on pre { send post.a } }\n\
                  connect E -> E { rule = all(), onto = v, synapse = Gated() }\n\
                  stimulus Noise { E.a += uniform() }\nprotocol { apply Noise() then run 1 ms }";
    assert_fails_saying(source, "makes `E.a` random");
}

const TWO_POPULATIONS: &str = "neuron Cell { state v = 0 mV }\npopulation E = 3 of Cell()\npopulation I = 2 of Cell()\n\
                               connect E -> I as p { rule = all(), onto = v, w = 1 mV }\n";

#[test]
fn analyses_of_wiring_say_what_they_need() {
    for (value, words) in [
        ("block(E.v, from = E)", "a value for each synapse, or a weight matrix"),
        ("block(p.w)", "needs `from`, `to` or both"),
        ("block(p.w, from = 3)", "a group of neurons is needed"),
        ("mean(weights(p), per_target = I)", "a value for each synapse is needed"),
        ("mean(p.w, per_source = E, per_target = I)", "only one of"),
        ("mean(p.w, by = p.pre, per_target = I)", "only one of"),
        ("max([[1, 2], [3]])", "a list of 2 values with a list of 1"),
        ("components([1, 2]).count", "a matrix is needed"),
        ("components([[1, 2]]).count", "row 0 has 2 entries"),
        ("components(weights(p)).count", "the same neurons"),
        ("components(weights(p), above = 0.5).count", "the threshold must be"),
    ] {
        assert_fails_saying(&format!("{TWO_POPULATIONS}protocol {{ report r {{ x = {value} }} }}"), words);
    }
}

#[test]
fn heat_maps_say_what_they_need() {
    for (fields, words) in [
        ("kind = heatmap", "one `colour`"),
        ("kind = heatmap, colour = w, by = pre", "has no `by`"),
        ("kind = heatmap, colour = w, x_scale = log", "has no `x_scale`"),
        ("kind = heatmap, colour = \"red\"", "a number is needed"),
        ("x = pre, y = w, colour = post", "only a heat map has `colour`"),
    ] {
        let report = "protocol { report r { w = p.w, lag = p.delay } }";
        assert_fails_saying(&format!("{TWO_POPULATIONS}{report}\nsummary {{ plot r {{ {fields} }} }}"), words);
    }
}
