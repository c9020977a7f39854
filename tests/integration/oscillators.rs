//! `std.oscillators` against reference trajectories and a closed form.

crate::common::claims! {
    "tests/oscillators":
    phase_units_follow_the_reference,
    stuart_landau_units_follow_the_reference,
    a_kuramoto_unit_turns_both_ways,
    theta_noise_is_stratonovich;
    except "six_neurons",
}
