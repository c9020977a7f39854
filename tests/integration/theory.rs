//! Mean-field theory against its reference values.
