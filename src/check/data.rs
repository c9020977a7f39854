//! Tables that are read from files.

use super::calls::Call;
use super::checker::Checker;
use super::types::{Checked, Typed};

pub const NAMES: [&str; 1] = ["table"];

impl<'a> Checker<'a, '_> {
    pub fn data_call(&mut self, call: Call<'a, '_>) -> Checked<Typed<'a>> {
        self.not_available(call.name, call.span)
    }
}
