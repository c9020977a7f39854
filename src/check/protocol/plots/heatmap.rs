//! What only heat maps and maps have: a colour, and other defaults for their axes.

use super::Source;
use crate::check::{Checked, Checker};
use crate::ir::{ColumnRole, Coordinate};

impl Checker<'_, '_> {
    /// Synapses are drawn with sources across and targets up, and other recordings with time across.
    pub(super) fn heatmap_defaults(
        &mut self,
        source: &Source,
        mut given: [Vec<Coordinate>; 3],
    ) -> Checked<[Vec<Coordinate>; 3]> {
        use ColumnRole::{Element, Neuron, Population, Post, PostPopulation, Pre, PrePopulation, Time, Value};
        let table = &source.table;
        let roles: [&[ColumnRole]; 3] = if table.columns.iter().any(|column| column.role == Pre) {
            [&[PrePopulation, Pre], &[PostPopulation, Post], &[Value]]
        } else if table.is_report {
            [&[], &[], &[Value]]
        } else {
            [&[Time], &[Population, Neuron, Element], &[Value]]
        };
        for (coordinates, roles) in given.iter_mut().zip(roles).filter(|(coordinates, _)| coordinates.is_empty()) {
            *coordinates = self.whole_columns(source, |column| roles.contains(&column.role))?;
        }
        let [x, y, colour] = &mut given;
        colour.retain(|it| !it.is_named);
        if x.is_empty() || y.is_empty() || colour.len() != 1 {
            let help = "name its columns, as in `{ kind = heatmap, x = pre, y = post, colour = w }`";
            return self.fail(table.span, "a heat map needs an `x`, a `y` and one `colour`", "here", help);
        }
        Ok(given)
    }

    /// A recording shows its value. Other tables count their rows, unless they are given a colour.
    pub(super) fn map_defaults(
        &mut self,
        source: &Source,
        [x, y, mut colour]: [Vec<Coordinate>; 3],
    ) -> Checked<[Vec<Coordinate>; 3]> {
        if colour.is_empty() && !source.table.is_report {
            colour = self.whole_columns(source, |column| column.role == ColumnRole::Value)?;
        }
        if x.len() != 1 || y.len() != 1 || colour.len() > 1 {
            let help = "with `report place { x = E.x, y = E.y }`, write `{ kind = map, x = place.x[neuron], y = place.y[neuron] }`";
            return self.fail(source.table.span, "a map needs one `x`, one `y` and at most one `colour`", "here", help);
        }
        Ok([x, y, colour])
    }
}
