//! The co-dependent rules and their sources. Each file in `tests/codependent` states its own claims.

crate::common::claims! {
    "tests/codependent":
    authors_update_gives_their_frequency_table,
    the_kernel_may_be_normalised,
    envelopes_are_shared_and_can_pause,
}
