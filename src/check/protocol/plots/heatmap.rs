//! What only a heat map has: several keys on an axis, and a colour.

use super::Request;
use crate::check::{Checked, Checker, check_all};
use crate::ir::{ColumnRole, Coordinate, PlotKind};

const OWN_FIELDS: [&str; 3] = ["colour", "colour_scale", "colour_label"];

impl<'a> Checker<'a, '_> {
    /// Refuses the fields that would have no effect on this kind of plot.
    pub(super) fn fields_suit(&mut self, request: &Request<'a, '_>, kind: PlotKind) -> Checked<()> {
        let is_heatmap = kind == PlotKind::Heatmap;
        let foreign = if is_heatmap { ["by", "x_scale", "y_scale"] } else { OWN_FIELDS };
        check_all(foreign.iter().filter_map(|name| request.fields.get(name)).map(|field| {
            let name = &field.name.text;
            let (message, help) = match name.as_str() {
                "by" => ("a heat map has no `by`".to_string(), "use `panels` for one map per value"),
                _ if is_heatmap => (format!("a heat map has no `{name}`"), "its values are always evenly spaced"),
                _ => (format!("only a heat map has `{name}`"), "add `kind = heatmap`, or colour series with `by`"),
            };
            self.fail::<()>(field.name.span, message, "here", help)
        }))
    }

    /// Synapses are drawn with sources across and targets up, and other recordings with time across.
    pub(super) fn heatmap_defaults(
        &mut self,
        request: &Request<'a, '_>,
        mut given: [Vec<Coordinate>; 3],
    ) -> Checked<[Vec<Coordinate>; 3]> {
        use ColumnRole::{Element, Neuron, Population, Post, PostPopulation, Pre, PrePopulation, Time, Value};
        let table = self.tables.get(request.table);
        let roles: [&[ColumnRole]; 3] = if table.columns.iter().any(|column| column.role == Pre) {
            [&[PrePopulation, Pre], &[PostPopulation, Post], &[Value]]
        } else if table.is_report {
            [&[], &[], &[Value]]
        } else {
            [&[Time], &[Population, Neuron, Element], &[Value]]
        };
        for (coordinates, roles) in given.iter_mut().zip(roles).filter(|(coordinates, _)| coordinates.is_empty()) {
            let columns = table.columns.iter().filter(|column| roles.contains(&column.role));
            let usable = columns.filter(|column| column.role != Value || column.kind != crate::ir::CellKind::Text);
            coordinates.extend(usable.map(|column| request.whole(table, column)));
        }
        let [x, y, colour] = &given;
        if x.is_empty() || y.is_empty() || colour.len() != 1 {
            let help = "name its columns, as in `{ kind = heatmap, x = pre, y = post, colour = w }`";
            return self.fail(request.plot.table.span, "a heat map needs an `x`, a `y` and one `colour`", "here", help);
        }
        Ok(given)
    }
}
