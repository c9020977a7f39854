//! What a sweep point does, as a digest. Two points with one signature give the same rows, however they are written.
//!
//! The digest is of the checked point, so comments, layout, the summary and whatever the point does not use are not in
//! it, and the values that it takes from data files are. The sweep's labels are not in it either: they only fill columns.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Engine, PointResult, Result, point_labels};
use crate::base::Span;
use crate::base::archive::{Digester, Moves};
use crate::ir::{ColumnRole, Experiment, Label, Settings, Statement, StatementKind, Table, TableId};

/// Counts the changes of last bits and of corrected results. Raise it with each, or an edited file would keep points that
/// a fresh run no longer gives. A test ties it to the pinned digests.
const ARITHMETIC: u32 = 1;

/// A point of the present sources.
pub struct Signature {
    pub digest: String,
    /// A short digest of each of the [`Wording::aspects`], only to say where two points differ.
    aspects: Vec<u32>,
    pub labels: Vec<Label>,
    pub wording: Arc<Wording>,
}

/// How the present sources put a point. Most points of a sweep have the same.
#[derive(Default, PartialEq, Eq, Hash)]
pub struct Wording {
    /// Each in words, and with its place if it has one.
    aspects: Vec<(String, Option<Span>)>,
    /// The places that the point mentions, in the order of its digest.
    mentions: Vec<Span>,
    claims: BTreeMap<Span, String>,
}

/// What a checkpoint keeps of a signature.
#[derive(Clone, Serialize, Deserialize)]
pub struct Stamp {
    pub digest: String,
    aspects: Vec<u32>,
    pub labels: Vec<Label>,
    /// The places that the checkpoint may hold, each with the number of its first mention.
    places: Vec<(usize, Span)>,
}

struct Signer {
    digester: Digester,
    whole: Sha256,
    /// The copies of one statement are one aspect, so that their number does not grow with the passes of loops.
    aspects: IndexMap<(String, Option<Span>), u32>,
    claims: BTreeMap<Span, String>,
}

impl Signer {
    fn add(&mut self, aspect: impl Into<String>, place: Option<Span>, value: &impl Serialize) -> Result<()> {
        let digest = self.digester.of(value)?;
        self.whole.update(digest);
        let short = self.aspects.entry((aspect.into(), place)).or_default();
        *short = short.rotate_left(5).wrapping_add(u32::from_le_bytes([digest[0], digest[1], digest[2], digest[3]]));
        Ok(())
    }

    fn network(&mut self, point: &Experiment) -> Result<()> {
        self.add("which populations there are", None, &Vec::from_iter(point.populations.iter().map(|it| &it.name)))?;
        for population in &point.populations {
            let (name, place) = (&population.name, Some(population.span));
            self.add(format!("the size of `{name}`"), place, &population.size)?;
            self.add(format!("the parameters or starting values of `{name}`"), place, &population.model.variables)?;
            self.add(format!("the equations or the spikes of `{name}`"), place, population)?;
        }
        self.add("which projections there are", None, &Vec::from_iter(point.projections.iter().map(|it| &it.name)))?;
        for projection in &point.projections {
            let (name, place) = (&projection.name, Some(projection.span));
            let wiring = (&projection.source, &projection.target, &projection.wiring);
            self.add(format!("the wiring, weights or delays of `{name}`"), place, &wiring)?;
            self.add(format!("the synapses of `{name}`"), place, &projection.blocks)?;
        }
        Ok(())
    }

    /// Inner statements come first, so that a difference is blamed on the innermost that has it.
    fn statements(&mut self, block: &[Statement], tables: &[Table]) -> Result<()> {
        for statement in block {
            for body in statement.bodies() {
                self.statements(body, tables)?;
            }
            let written = match &statement.kind {
                StatementKind::Record(recording) => Some(columns(tables, recording.table, |_| true)),
                StatementKind::Report(table, cells) => {
                    let own = HashSet::<&str>::from_iter(cells.iter().map(|cell| cell.column.as_str()));
                    Some(columns(tables, *table, |name| own.contains(name)))
                }
                _ => None,
            };
            // Which copies come from one place decides the locations in the table of expectations.
            let mut first_copy = None;
            if let StatementKind::Expect(expectation) = &statement.kind {
                self.claims.entry(statement.span).or_insert_with(|| expectation.claim.clone());
                first_copy = self.aspects.get_index_of(&(STATEMENT.to_string(), Some(statement.span)));
            }
            self.add(STATEMENT, Some(statement.span), &(statement, written, first_copy))?;
        }
        Ok(())
    }
}

const STATEMENT: &str = "what this statement does, or in one that stood before it";

/// What a table decides of the cells that a statement writes: their units, and whether synapses name their populations.
fn columns(tables: &[Table], table: TableId, is_own: impl Fn(&str) -> bool) -> BTreeMap<&str, &str> {
    let columns = tables[table.0].columns.iter();
    let filled =
        columns.filter(|it| it.role == ColumnRole::PrePopulation || (it.role == ColumnRole::Value && is_own(&it.name)));
    filled.map(|column| (column.name.as_str(), column.unit.symbol.as_str())).collect()
}

impl Signature {
    /// `restored` is the checksum of the checkpoint that the point starts from.
    pub fn of(point: &Experiment, tables: &[Table], engine: Engine, restored: Option<&str>) -> Result<Signature> {
        // There is no `..` here, so that a new field cannot be forgotten.
        let Experiment {
            settings: settings @ Settings { grid, seed, precision },
            labels,
            populations: _,
            projections,
            setup,
            setup_reads_synapses,
            origin,
            statements,
            captures,
            slots,
            probed,
            estimate: _,
            recorded: _,
            uses_theory,
            is_summary: _,
            builds_synapses,
        } = point;
        let (whole, aspects, claims) = Default::default();
        let mut signer = Signer { digester: Digester::new(), whole, aspects, claims };
        signer.add("the version of exprun that computes it", None, &(env!("CARGO_PKG_VERSION"), ARITHMETIC))?;
        signer.add("the use of EXPRUN_PLAIN", None, &engine.is_plain)?;
        signer.add("`dt`", None, &grid.dt)?;
        signer.add("`seed`", None, seed)?;
        signer.add("`precision`", None, precision)?;
        let restored_at = origin.as_ref().map(|origin| origin.span);
        signer.add("the checkpoint that it restores", restored_at, &(restored, restored_at))?;
        signer.network(point)?;
        let written = Vec::from_iter(tables.iter().filter(|table| !table.is_summary).map(|table| &table.name));
        signer.add("which recordings and reports there are", None, &written)?;
        signer.statements(setup, tables)?;
        signer.statements(statements, tables)?;
        signer.add("how many statements it has", None, &(setup.len(), statements.len()))?;
        for capture in captures {
            signer.add("this value", Some(capture.span), capture)?;
        }
        // A named checkpoint is filed under the sweep's labels.
        let mut saves_by_name = false;
        Statement::walk(statements, &mut |it| saves_by_name |= matches!(it.kind, StatementKind::Checkpoint(Some(_))));
        let filed_under = saves_by_name.then(|| point_labels(settings, labels));
        signer.add("the sweep variables that its checkpoints are saved under", None, &filed_under)?;
        let rest = (projections, setup_reads_synapses, slots, probed, uses_theory, builds_synapses);
        signer.add("what its protocol reads and edits", None, &rest)?;

        let Signer { digester, whole, aspects, claims } = signer;
        let (named, aspects) = aspects.into_iter().unzip();
        let wording = Arc::new(Wording { aspects: named, mentions: digester.mentions(), claims });
        Ok(Signature { digest: format!("{:x}", whole.finalize()), aspects, labels: labels.clone(), wording })
    }

    /// For a checkpoint, which may hold any place of the point.
    pub fn stamp(&self) -> Stamp {
        self.stamp_with(self.wording.mentions.iter().copied().collect())
    }

    /// For a point that has ended.
    pub fn stamp_for(&self, result: &PointResult) -> Result<Stamp> {
        let mut digester = Digester::new();
        digester.of(result)?;
        Ok(self.stamp_with(digester.mentions().into_iter().collect()))
    }

    fn stamp_with(&self, mut wanted: HashSet<Span>) -> Stamp {
        let places = self.wording.mentions.iter().copied().enumerate().filter(|(_, place)| wanted.remove(place));
        let (digest, aspects, labels) = (self.digest.clone(), self.aspects.clone(), self.labels.clone());
        Stamp { digest, aspects, labels, places: places.collect() }
    }

    /// The first thing in which the point differs from an earlier one, and its place if it has one.
    pub fn difference(&self, earlier: &Stamp) -> (&str, Option<Span>) {
        let first = (0..self.aspects.len()).find(|&k| earlier.aspects.get(k) != Some(&self.aspects[k]));
        first.map_or(("what it does", None), |k| (&self.wording.aspects[k].0, self.wording.aspects[k].1))
    }

    /// Where the places of an earlier point with the same digest are now.
    pub fn moves(&self, earlier: &Stamp) -> Moves {
        earlier.places.iter().filter_map(|&(k, place)| Some((place, *self.wording.mentions.get(k)?))).collect()
    }

    /// Gives what an earlier point with the same digest has left the present labels and claims. It must have been read
    /// with the [`Signature::moves`]. `tables` is how many there are now, the summary's included.
    pub fn restate(&self, result: &mut PointResult, earlier: &Stamp, tables: usize) {
        let swept = ..earlier.labels.len();
        for verdict in &mut result.verdicts {
            verdict.labels.splice(swept, self.labels.iter().cloned());
            if let Some(claim) = self.wording.claims.get(&verdict.span) {
                verdict.claim.clone_from(claim);
            }
        }
        for span in &mut result.spans {
            span.labels.splice(swept, self.labels.iter().map(|label| (label.name.clone(), label.shown_value())));
        }
        result.rows.resize(tables, 0);
        let kept = result.kept.get_or_insert_default();
        if !earlier.labels.iter().map(Label::identity).eq(self.labels.iter().map(Label::identity)) {
            kept.former_labels.get_or_insert_default().extend(earlier.labels.iter().map(|label| label.name.clone()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_count_of_arithmetic_follows_the_pinned_digests() {
        let pinned = include_str!("../../../tests/pinned/digests.txt").split_whitespace().collect::<String>();
        assert_eq!(
            (ARITHMETIC, format!("{:.16x}", Sha256::digest(pinned)).as_str()),
            (1, "71a503a8c00c536f"),
            "if a digest has changed, and not only been added, raise ARITHMETIC"
        );
    }
}
