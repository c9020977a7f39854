//! The co-dependent rules and their sources. Each file in `tests/codependent` states its own claims.

use crate::common::Experiment;

crate::common::claims! {
    "tests/codependent":
    authors_update_gives_their_frequency_table,
    the_kernel_may_be_normalised,
    envelopes_are_shared_and_can_pause,
}

#[test]
fn a_parameter_that_would_freeze_a_changing_variable_gets_a_warning() {
    let check = |sources: &str, drive: &str| {
        Experiment::text(&format!(
            "use std.sources\nuse std.neurons\npopulation Envelope = 1 of RateEnvelope()\n\
             population P = 3 of {sources}\npopulation E = 1 of LifDelta()\n\
             plasticity Rule(drive: mV) {{ on pre {{ w += drive }} }}\n\
             connect P -> E {{ rule = all(), onto = v, w = 0 mV, plasticity = Rule({drive}) }}\nprotocol {{ run 1 ms }}"
        ))
        .check()
    };
    check("Poisson(Envelope.r[0])", "1 mV").exits(0).says(&["keeps the value that `r`"]);
    check("Poisson(1 Hz)", "post.v").exits(0).says(&["keeps the value that `v`"]);
    assert!(!check("DeadTimePoisson(1 Hz, 0 ms, envelope = Envelope.r[0])", "post.drive").exits(0).has_warning());
}
