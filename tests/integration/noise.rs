//! Noise and random calls against closed forms. Each tolerance is about five standard errors.

crate::common::claims! {
    "tests/noise":
    ornstein_uhlenbeck_variance,
    ito_and_stratonovich_differ,
    sources_of_noise_are_independent,
    continuous_laws,
    discrete_laws,
    quantiles,
    draws_in_protocols_and_handlers,
}
