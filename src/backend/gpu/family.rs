//! Compiles a kernel with the numbers that have never changed written into its text, and reads only the others from memory.
//!
//! Reading them all puts dozens of waits into each step, and writing them all in would need the compiler for every stimulus and every
//! point of a sweep. So each number is a macro, and all networks with one text form a *family*. When one of them has another value
//! for a number, the family is compiled again with that number read from memory. The new program serves them all.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex};

use super::card::{Card, Program, locked};
use super::records::{FOLDED_KINDS, Job, Kind, Layout, Record};
use crate::base::{Diagnostic, Result};

/// The compilation after so many reads every number from memory, and so is the last.
const MOST_COMPILATIONS: usize = 4;

/// A number that the text knows by a macro.
pub struct Constant {
    pub name: String,
    /// The C that reads it from memory.
    pub read: String,
    /// The C for its present value, unless that is known to vary.
    pub value: Option<String>,
}

/// A program, and how many of its family came before it.
pub type Edition = (usize, Arc<Program>);

pub struct Family {
    text: String,
    /// The values that the latest program has written in.
    latest: Mutex<Option<(Vec<Option<String>>, Edition)>>,
}

/// The fields of a record, as the macros `{prefix}_{field}`. `is_steady` says which are seldom changed, given each one's value.
fn fields_of(record: &impl Record, [prefix, read]: [&str; 2], is_steady: impl Fn(&str, u64) -> bool) -> Vec<Constant> {
    let constant = |(field, bytes): (&str, &[u8])| {
        let value = bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte));
        let suffix = if bytes.len() == size_of::<u64>() { "ul" } else { "u" };
        let value = is_steady(field, value).then(|| format!("{value}{suffix}"));
        Constant { name: format!("{prefix}_{field}"), read: format!("{read}.{field}"), value }
    };
    record.fields().into_iter().map(constant).collect()
}

/// The macros of a state's layout and of its first kinds.
pub fn constants_of_state(layout: &Layout, kinds: &[Kind]) -> Vec<Constant> {
    let follows_edits = ["earliest", "blocks", "kinds", "inboxes", "amounts", "missed", "missed_count", "incoming"];
    let is_steady = |field: &str, _| !follows_edits.contains(&field);
    let mut constants = fields_of(layout, ["LAYOUT", "p->common->layout"], is_steady);
    let stored = |k: &str| format!("IN_STATE(const Kind, LAYOUT(kinds))[{k}]");
    let folded = 0..kinds.len().min(FOLDED_KINDS as usize);
    for k in folded.clone() {
        constants.extend(fields_of(&kinds[k], [&format!("KIND_{k}"), &stored(&k.to_string())], is_steady));
    }
    for (field, _) in Kind::default().fields() {
        let choices = String::from_iter(folded.clone().map(|k| format!("(k) == {k} ? KIND_{k}_{field} : ")));
        constants.push(Constant {
            name: format!("KIND_{field}(k)"),
            read: format!("{choices}{}.{field}", stored("k")),
            value: None,
        });
    }
    constants
}

/// The macros of a launch. What it has none of can be left out of the kernel.
pub fn constants_of_job(job: &Job) -> Vec<Constant> {
    let counts = ["marks", "neuron_tap_count", "cell_tap_count", "event_tap_count", "round_count"];
    fields_of(job, ["JOB", "p->common->job"], |field, value| {
        field == "row_words" || (value == 0 && counts.contains(&field))
    })
}

impl Family {
    /// Its members agree in where their constants are read from, too.
    pub fn of(text: &str, constants: &[Constant]) -> Arc<Family> {
        static FAMILIES: LazyLock<Mutex<HashMap<String, Arc<Family>>>> = LazyLock::new(Mutex::default);
        let family = || Arc::new(Family { text: text.into(), latest: Mutex::default() });
        let likeness = String::from_iter(constants.iter().map(|constant| constant.read.as_str()).chain([text]));
        locked(&FAMILIES).entry(likeness).or_insert_with(family).clone()
    }

    /// A program that suits these values, and all that the family has been given before.
    pub fn program(&self, card: &Card, constants: &[&Constant]) -> Result<Edition> {
        let mut latest = locked(&self.latest);
        let mut values = Vec::from_iter(constants.iter().map(|constant| constant.value.as_ref()));
        let mut number = 0;
        if let Some((written, edition)) = &*latest {
            if written.iter().zip(&values).all(|(written, value)| written.is_none() || written.as_ref() == *value) {
                return Ok(edition.clone());
            }
            number = edition.0 + 1;
            for (value, written) in values.iter_mut().zip(written) {
                value.take_if(|value| Some(*value) != written.as_ref() || number == MOST_COMPILATIONS);
            }
        }
        let define = |(constant, value): (&&Constant, &Option<&String>)| {
            format!("#define {} ({})\n", constant.name, value.unwrap_or(&constant.read))
        };
        let text = String::from_iter(constants.iter().zip(&values).map(define)) + &self.text;
        let program = card.compile(&text).map_err(|log| {
            Diagnostic::error(format!("the driver of the {} cannot compile this network's kernel: {log}", card.name))
                .help("leave out `--backend gpu`, and please report the experiment")
        })?;
        let edition = (number, Arc::new(program));
        *latest = Some((values.into_iter().map(Option::<&String>::cloned).collect(), edition.clone()));
        Ok(edition)
    }
}
