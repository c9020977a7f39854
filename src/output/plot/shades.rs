//! The stretches of a panel that are tinted: given ones, or those in which its rows were stimulated.

use std::collections::HashSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::rows::{Field, Rows};
use crate::base::{Diagnostic, Result};
use crate::ir::{Label, Plot, Shade, Value};
use crate::output::figure::Shaded;

/// A stretch of time through which a stimulus was applied.
#[derive(Clone, Serialize, Deserialize)]
pub struct Period {
    pub stimulus: Arc<str>,
    /// The variables that tell its course of time from others.
    pub labels: Vec<Label>,
    pub ends: [f64; 2],
}

impl Period {
    /// A point notes no more than so many.
    pub const MOST: usize = 10_000;
}

/// For each label of a plot, the values that it has in the rows of one panel.
#[derive(Default)]
pub struct LabelValues {
    values: Vec<HashSet<u64>>,
    latest: Vec<u64>,
}

impl LabelValues {
    pub fn add(&mut self, labels: &[f64]) {
        if !labels.iter().map(|label| label.to_bits()).eq(self.latest.iter().copied()) {
            self.latest = labels.iter().map(|label| label.to_bits()).collect();
            self.values.resize_with(labels.len(), HashSet::new);
            for (values, &bits) in self.values.iter_mut().zip(&self.latest) {
                values.insert(bits);
            }
        }
    }

    /// A table without a column for the label has no rows from within that branch.
    fn admit(&self, label: &Label, fields: &[Field]) -> bool {
        let Some((field, values)) = fields.iter().zip(&self.values).find(|(it, _)| it.coordinate.name == label.name)
        else {
            return false;
        };
        let number = match &label.value {
            Value::Number(number) => field.coordinate.unit.scale.express(*number),
            named => {
                named.name().and_then(|name| field.names.get_index_of(name)).map_or(f64::NAN, |place| place as f64)
            }
        };
        // A label has been through the decimals of its column.
        let is_near = |bits: &u64| (f64::from_bits(*bits) - number).abs() <= 1e-13 * number.abs();
        values.contains(&number.to_bits()) || values.iter().any(is_near)
    }
}

pub fn of_panel(plot: &Plot, rows: &mut Rows, periods: &[Period], labels: Option<&LabelValues>) -> Result<Vec<Shaded>> {
    let shown = |held: f64| plot.x_axis.unit.scale.express(held);
    match &plot.shade {
        Shade::Nothing => Ok(Vec::new()),
        Shade::Given(expr) => {
            let value = rows.evaluate(expr)?;
            let stretches = if value.as_slice().is_ok() { vec![value] } else { value.items()? };
            let stretch = |ends: &Value| match *ends.as_slice()? {
                [from, to] if from <= to => Ok(Shaded { name: String::new(), ends: [shown(from), shown(to)] }),
                _ => Err(Diagnostic::error("a shaded stretch needs two ends, the lower first")
                    .at(expr.span)
                    .help("write `[from, to]`")),
            };
            stretches.iter().map(stretch).collect()
        }
        Shade::Stimuli(names) => {
            let is_shown = |period: &&Period| {
                let has_rows = |label: &Label| labels.is_some_and(|labels| labels.admit(label, &rows.fields.labels));
                (names.is_empty() || names.contains(&period.stimulus)) && period.labels.iter().all(has_rows)
            };
            Ok(periods
                .iter()
                .filter(is_shown)
                .map(|it| Shaded { name: it.stimulus.to_string(), ends: it.ends.map(shown) })
                .collect())
        }
    }
}
