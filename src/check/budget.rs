//! Stops a file that would take the checker too long, or too much memory.

use crate::base::{Span, hardware};
use crate::check::{Checked, Checker, Reported, Typed};
use crate::data::Usage;
use crate::ir::{Expr, ExprKind, Function, Value, ensure_synapses_fit};

/// Far above any real file, and low enough to stop runaway inlining within seconds.
const MOST_TERMS: usize = 20_000_000;
const DEEPEST: usize = 5_000;
const MOST_NUMBERS: usize = 2_000_000_000;

/// What one entry of a list takes while the checker goes through them.
const EXPANDED_BYTES: f64 = 256.0;

#[derive(Default)]
pub struct Budget {
    terms: usize,
    depth: usize,
    /// How many numbers all the lists that have been computed hold together.
    numbers: usize,
    /// How many of those numbers are in lists that a name keeps alive.
    held: usize,
    /// The columns of data files that have been used.
    pub columns: Usage,
    is_spent: bool,
}

impl<'a> Checker<'a, '_> {
    /// Nothing more is checked after this.
    fn give_up<R>(&mut self, span: Span, message: String, help: &str) -> Checked<R> {
        self.budget.is_spent = true;
        self.fail(span, message, "here", help)
    }

    fn too_many_terms<R>(&mut self, span: Span) -> Checked<R> {
        let message = format!("with its functions and loops expanded, the file has more than {MOST_TERMS} terms");
        self.give_up(span, message, "look for functions that each call another several times, or for very long loops")
    }

    /// Guards against nesting and inlining without end.
    pub fn nested<R>(&mut self, span: Span, check: impl FnOnce(&mut Self) -> Checked<R>) -> Checked<R> {
        self.budget.terms += 1;
        if self.budget.is_spent {
            return Err(Reported);
        } else if self.budget.terms > MOST_TERMS {
            return self.too_many_terms(span);
        } else if self.budget.depth > DEEPEST {
            let message = format!("definitions rest on each other more than {DEEPEST} deep");
            return self.give_up(span, message, "write a long chain as a list, or as a loop in the protocol");
        }
        self.budget.depth += 1;
        let result = check(self);
        self.budget.depth -= 1;
        result
    }

    /// Call this before going through a known list entry by entry.
    pub fn ensure_expandable(&mut self, list: &Typed<'a>) -> Checked<()> {
        let length = list.value().and_then(Value::length).unwrap_or(0);
        if length > MOST_TERMS {
            return self.too_many_terms(list.span);
        }
        let Some(shortfall) = hardware::shortfall(length as f64 * EXPANDED_BYTES) else { return Ok(()) };
        let help = "compute with the whole list at once, as in `2 * (0..n)`";
        self.give_up(list.span, format!("going through these {length} values {shortfall}"), help)
    }

    /// Counts a value that has just been computed.
    pub fn spend_on(&mut self, value: &Value, span: Span) -> Checked<()> {
        self.budget.numbers += value.length().unwrap_or(0);
        if self.budget.numbers <= MOST_NUMBERS {
            return Ok(());
        }
        let message = format!("checking the file computes more than {MOST_NUMBERS} numbers");
        self.give_up(span, message, "name a long list with `let`, so that it is computed once")
    }

    /// Counts a value that a name keeps.
    pub fn hold(&mut self, value: &Typed<'a>) -> Checked<()> {
        let Some(Value::Numbers(numbers)) = value.value() else { return Ok(()) };
        if std::sync::Arc::strong_count(&numbers.values) == 1 {
            self.budget.held += numbers.values.len();
        }
        // A number takes 8 bytes, and as much again is left free for computing the next list.
        let Some(shortfall) = hardware::shortfall(16.0 * self.budget.held as f64) else { return Ok(()) };
        self.give_up(value.span, format!("keeping all these lists {shortfall}"), "use fewer or shorter lists")
    }

    /// Refuses a list with an entry for each synapse of a projection, if it is sure not to fit in memory.
    pub fn ensure_list_fits(&mut self, list: &Expr, bytes_each: f64) -> Checked<()> {
        let is_as_declared =
            |part: &ExprKind| matches!(part, ExprKind::Synapses(id, _) if !self.projections[id.0].is_edited);
        let Some(entries) = self.entries_of(list, 6).filter(|_| list.has_part(is_as_declared)) else { return Ok(()) };
        ensure_synapses_fit(entries, bytes_each).map_err(|error| self.report_if_taken(error.at(list.span)))
    }

    /// How many entries a list has at the start, if that is plain to see.
    pub fn entries_of(&self, list: &Expr, depth: usize) -> Option<f64> {
        let within = |part: &Expr| self.entries_of(part, depth.checked_sub(1)?);
        match &*list.kind {
            _ if let Some(group) = list.known_neurons() => Some(group.len() as f64),
            ExprKind::Constant(value) => value.length().map(|length| length as f64),
            ExprKind::Synapses(id, _) => {
                self.projections[id.0].size().filter(|it| !it.is_upper_bound).map(|it| it.synapses)
            }
            ExprKind::Call(Function::Op(_), arguments) => arguments.iter().find_map(within),
            ExprKind::Call(Function::List, entries) => Some(entries.len() as f64),
            ExprKind::Call(Function::Index, arguments) => within(arguments.get(1)?),
            _ => None,
        }
    }
}
