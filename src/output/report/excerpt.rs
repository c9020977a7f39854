//! Reads a recording of any length in one pass, and keeps as much of it as a figure can show.
//!
//! Whenever too many rows have come together, half of the elements or half of the times are dropped, from those rows
//! and from all that follow.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::cells::{as_shown, cell};
use crate::base::Result;
use crate::ir::{Column, ColumnRole, Table};
use crate::output::results::{ColumnData, StoredTables};

const MOST_PANELS: usize = 9;
const MOST_SAMPLES: usize = 200_000;
/// More would merge into a solid block.
const MOST_SPIKES: usize = 50_000;
/// A raster with so few neurons loses time instead.
const FEWEST_NEURONS: usize = 100;
/// Reading these takes a few seconds.
const MOST_READ: usize = 50_000_000;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Subject {
    Spikes,
    Synapses,
    /// Neurons, the entries of a list, or a single value.
    #[default]
    Others,
}

pub struct Row {
    pub panel: usize,
    /// How many samples the panel had before this one.
    pub sample: usize,
    /// The row's place in its sample, or the neuron that spiked.
    pub element: u32,
    pub population: Option<Arc<str>>,
    /// Of the neuron or the entry, or of a synapse's source and target.
    pub indices: [f64; 2],
    pub time: f64,
    pub value: f64,
}

/// The rows that share their sweep values and their branch.
pub struct Condition {
    /// The name and the value of each label that sets panels apart.
    pub labels: Vec<(String, String)>,
    seed: String,
    pub samples: usize,
    start: f64,
    latest: f64,
}

#[derive(Default)]
pub struct Excerpt {
    pub subject: Subject,
    pub rows: Vec<Row>,
    pub panels: Vec<Condition>,
    /// By the values of its labels, each condition's panel if it got one.
    pub conditions: HashMap<Vec<String>, Option<usize>>,
    pub has_other_seeds: bool,
    /// The most rows in one sample.
    pub width: usize,
    /// How often the elements, and the samples, have been halved.
    pub halvings: [u32; 2],
    /// The seconds of each panel's spikes that are kept.
    pub window: f64,
    pub rows_read: usize,
    next_element: u32,
}

/// The places of a table's label columns: those that set panels apart, and the seed.
struct Columns<'t> {
    table: &'t Table,
    apart: Vec<usize>,
    seed: Option<usize>,
}

impl Columns<'_> {
    fn with_role(&self, role: ColumnRole) -> Option<usize> {
        self.table.columns.iter().position(|column| column.role == role)
    }

    fn numbers<'p>(&self, piece: &'p [ColumnData], roles: &[ColumnRole]) -> &'p [f64] {
        match roles.iter().find_map(|&role| piece.get(self.with_role(role)?)) {
            Some(ColumnData::Numbers(numbers)) => numbers,
            _ => &[],
        }
    }

    fn have_changed(&self, piece: &[ColumnData], row: usize) -> bool {
        self.apart.iter().chain(&self.seed).any(|&column| match &piece[column] {
            ColumnData::Numbers(numbers) => numbers[row].to_bits() != numbers[row - 1].to_bits(),
            ColumnData::Texts(texts) => texts[row] != texts[row - 1],
        })
    }

    fn label(&self, piece: &[ColumnData], column: usize, row: usize) -> String {
        let (described, value) = (&self.table.columns[column], cell(&self.table.columns[column], &piece[column], row));
        let unit = described.shown_unit().symbol;
        if unit == "1" || value.is_empty() { value } else { format!("{value} {unit}") }
    }
}

/// Keeps one element in 2^`halvings`, by Fibonacci hashing, which spreads them evenly and follows no network's pattern.
fn is_kept(element: u32, halvings: u32) -> bool {
    element.wrapping_mul(0x9E37_79B9).leading_zeros() >= halvings
}

impl Excerpt {
    /// Each value of the labels that are kept `apart` gets a panel, which shows its first seed.
    pub fn read(table: &Table, subject: Subject, apart: &[&str], stored: &StoredTables) -> Result<Excerpt> {
        let labels = || table.columns.iter().enumerate().filter(|(_, column)| column.role == ColumnRole::Label);
        let is_apart = |column: &Column| column.name != "seed" && apart.contains(&column.name.as_str());
        let columns = Columns {
            table,
            apart: labels().filter(|(_, column)| is_apart(column)).map(|(k, _)| k).collect(),
            seed: labels().find(|(_, column)| column.name == "seed" && apart.contains(&"seed")).map(|(k, _)| k),
        };
        let mut excerpt = Excerpt { subject, window: f64::INFINITY, ..Excerpt::default() };
        stored.read_pieces(&table.name, |piece| {
            excerpt.take(&columns, piece);
            excerpt.rows_read < MOST_READ
        })?;
        Ok(excerpt)
    }

    fn take(&mut self, columns: &Columns, piece: &[ColumnData]) {
        use ColumnRole::{Element, Neuron, Population, Post, Pre, Time, Value};
        let [times, values, firsts, seconds] =
            [&[Time][..], &[Value], &[Neuron, Element, Pre], &[Post]].map(|roles| columns.numbers(piece, roles));
        let populations = match columns.with_role(Population).map(|column| &piece[column]) {
            Some(ColumnData::Texts(texts)) => &texts[..],
            _ => &[],
        };
        let shown = columns.with_role(Value).map(|column| as_shown(&columns.table.columns[column]));
        let mut current = None;
        for (row, &time) in times.iter().enumerate() {
            if row == 0 || columns.have_changed(piece, row) {
                current = self.panel(columns, piece, row, time);
            }
            let Some(panel) = current else { continue };
            let element = if self.subject == Subject::Spikes { firsts[row] as u32 } else { self.place(panel, time) };
            if is_kept(element, self.halvings[0]) && time - self.panels[panel].start <= self.window {
                self.rows.push(Row {
                    panel,
                    sample: self.panels[panel].samples.saturating_sub(1),
                    element,
                    population: populations.get(row).cloned(),
                    indices: [firsts, seconds].map(|indices| indices.get(row).copied().unwrap_or(f64::NAN)),
                    time,
                    value: shown.as_ref().map_or(0.0, |shown| shown(values[row])),
                });
            }
        }
        self.rows_read += times.len();
        self.thin();
    }

    fn panel(&mut self, columns: &Columns, piece: &[ColumnData], row: usize, time: f64) -> Option<usize> {
        let values = Vec::from_iter(columns.apart.iter().map(|&column| columns.label(piece, column, row)));
        let seed = columns.seed.map(|column| columns.label(piece, column, row)).unwrap_or_default();
        let panel = (*self.conditions.entry(values).or_insert_with_key(|values| {
            let names = columns.apart.iter().map(|&column| columns.table.columns[column].name.clone());
            let labels = names.zip(values.clone()).collect();
            (self.panels.len() < MOST_PANELS).then(|| {
                self.panels.push(Condition { labels, seed: seed.clone(), samples: 0, start: time, latest: f64::NAN });
                self.panels.len() - 1
            })
        }))?;
        self.has_other_seeds |= self.panels[panel].seed != seed;
        (self.panels[panel].seed == seed).then_some(panel)
    }

    /// The row's place in its sample. A panel's latest sample is kept until the next shows that it is not the last.
    fn place(&mut self, panel: usize, time: f64) -> u32 {
        let condition = &mut self.panels[panel];
        if condition.latest != time {
            let is_spare = |row: &mut Row| row.panel == panel && row.sample.trailing_zeros() < self.halvings[1];
            while self.rows.pop_if(is_spare).is_some() {}
            (condition.latest, condition.samples, self.next_element) = (time, condition.samples + 1, 0);
        }
        self.next_element = self.next_element.saturating_add(1);
        self.width = self.width.max(self.next_element as usize);
        self.next_element - 1
    }

    fn thin(&mut self) {
        let most = if self.subject == Subject::Spikes { MOST_SPIKES } else { MOST_SAMPLES };
        while self.rows.len() > most && self.halve() {
            let (panels, [elements, samples], window) = (&self.panels, self.halvings, self.window);
            self.rows.retain(|row| {
                let Condition { start, samples: count, .. } = panels[row.panel];
                let is_due = row.sample.trailing_zeros() >= samples || row.sample + 1 == count;
                is_due && is_kept(row.element, elements) && row.time - start <= window
            });
        }
    }

    /// Chooses what to drop next. False if nothing more can be.
    fn halve(&mut self) -> bool {
        let samples = self.panels.iter().map(|panel| panel.samples).max().unwrap_or(0) >> self.halvings[1];
        match self.subject {
            Subject::Spikes if self.neurons() <= FEWEST_NEURONS => {
                self.window =
                    self.rows.iter().map(|row| row.time - self.panels[row.panel].start).fold(0.0, f64::max) / 2.0;
                return self.window > 0.0;
            }
            Subject::Synapses if samples > 1 => self.halvings[1] += 1,
            Subject::Others if samples > self.width >> self.halvings[0] => self.halvings[1] += 1,
            _ if self.halvings[0] < 31 => self.halvings[0] += 1,
            _ => return false,
        }
        true
    }

    fn neurons(&self) -> usize {
        self.rows.iter().map(|row| (&row.population, row.element)).collect::<HashSet<_>>().len()
    }
}
