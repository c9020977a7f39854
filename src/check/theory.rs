//! Mean-field predictions.

use super::calls::Call;
use super::checker::Checker;
use super::types::{Checked, Typed};

pub const NAMES: [&str; 1] = ["theory"];

impl<'a> Checker<'a, '_> {
    pub fn theory_call(&mut self, call: Call<'a, '_>) -> Checked<Typed<'a>> {
        self.not_available(call.name, call.span)
    }
}
