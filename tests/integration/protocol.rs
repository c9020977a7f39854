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
    spectra,
    values_and_units,
    bounds_and_periodic_updates,
    backgrounds_follow_the_protocol,
    inputs_bound_to_live_expressions,
    sends_reach_their_variables,
    wiring_from_a_table_of_layers,
    synaptic_state_is_always_present,
}
