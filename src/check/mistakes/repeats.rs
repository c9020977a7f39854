//! Lists that name something twice, where the second time adds nothing or doubles an effect by accident.

use std::collections::HashSet;

use crate::base::{Diagnostic, Key};
use crate::check::network::actions::Receiver;
use crate::check::{Checker, Typed};
use crate::ir::Value;

/// The same for values that a run cannot tell apart.
fn fingerprint(value: &Value) -> Key {
    match (value, value.name()) {
        (Value::Number(number), _) => Key::of("number").with((number + 0.0).to_bits()),
        (Value::Group(group), _) => {
            group.iter().fold(Key::of(&group.name), |key, (id, neuron)| key.with(id.0 as u64).with(neuron.into()))
        }
        (Value::Projection(id, _), _) => Key::of("projection").with(id.0 as u64),
        (_, Some(name)) => Key::of(name),
        (list, None) => {
            list.items().unwrap_or_default().iter().fold(Key::of("list"), |key, item| key.and(fingerprint(item)))
        }
    }
}

impl<'a> Checker<'a, '_> {
    /// Random numbers follow from the seed and from a branch's value, so a repeated value repeats its rows exactly.
    pub fn warn_of_repeated_values(&mut self, list: &Typed<'a>, keyword: &str, name: &str) {
        let Some(values) = list.value().and_then(|list| list.items().ok()) else { return };
        let Some(element) = list.ty.element() else { return };
        let mut seen = HashSet::new();
        let Some(repeated) = values.into_iter().find(|value| !seen.insert(fingerprint(value))) else { return };
        let shown = crate::base::abridged(&self.show(&Typed::known(repeated, element, list.span)), 60);
        let trials = match (keyword, name) {
            ("sweep", "seed") => "each trial needs a seed of its own",
            ("sweep", _) => "for independent trials, add `sweep seed in 0..5`",
            _ => "for independent trials, put `branch trial in 0..5 { }` inside",
        };
        let message = format!("this {keyword} runs `{name} = {shown}` twice, with the same result");
        let warning = Diagnostic::warning(message).label(list.span, "has a value twice");
        self.report_if_taken(warning.help(format!("list each value once; {trials}")));
    }

    pub fn warn_of_repeated_receivers(&mut self, receivers: &[Receiver]) {
        let mut seen = HashSet::new();
        if let Some(Receiver { name, span, .. }) = receivers.iter().find(|receiver| !seen.insert(receiver.variable)) {
            let warning = Diagnostic::warning(format!("`{name}` is named twice, so it gets everything twice"))
                .label(*span, "again here")
                .help("name it once, or name the other variable that you mean");
            self.report(warning);
        }
    }
}
