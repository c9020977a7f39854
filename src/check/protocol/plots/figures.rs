//! `figure`: which plot stands where on a page, and which share an axis.

use indexmap::IndexMap;

use super::Given;
use crate::base::{Diagnostic, Dim, Span, suggest};
use crate::check::{Checked, Checker, Reported, Scope, all, is_incomplete};
use crate::ir::{Arrangement, Axis, Expr, Place, StatementKind};
use crate::syntax::ast;

const FIELDS: [&str; 11] =
    ["layout", "widths", "heights", "letters", "share_x", "share_y", "title", "width", "height", "font_size", "dpi"];

/// In millimetres: the width of a journal's page, and the height of a row of plots.
const USUAL_WIDTH: f64 = 180.0;
const USUAL_ROW: f64 = 50.0;
const MOST_PLACES: usize = 26;

/// The places that a layout gives to one plot.
struct Mentions {
    span: Span,
    /// The rectangle around them, and their area together.
    extent: [[f64; 2]; 2],
    area: f64,
}

/// Where the edges of some parts lie, from 0 to 1.
fn edges(sizes: &[f64]) -> Vec<f64> {
    let whole: f64 = sizes.iter().sum();
    (0..=sizes.len()).map(|k| sizes[..k].iter().sum::<f64>() / whole).collect()
}

impl<'a> Checker<'a, '_> {
    pub fn figure(&mut self, name: &'a ast::Name, block: &'a ast::Block, scope: &Scope<'a>) -> Checked<StatementKind> {
        let (fields, scope) = (self.fields(block, &FIELDS, "a figure"), self.block_scope(block, scope));
        let given = Given { fields: &fields, scope: &scope };
        let Some(layout) = fields.get("layout").map(|field| &field.value) else {
            let help = "name its plots row by row, as in `layout = [[raster], [rate]]`";
            return if is_incomplete(block, &fields) {
                Err(Reported)
            } else {
                self.fail(name.span, "this figure has no `layout`", "here", help)
            };
        };
        let is_nested = layout.entries().iter().any(|entry| matches!(entry.kind, ast::ExprKind::List(_)));
        let rows = if is_nested {
            Vec::from_iter(layout.entries().iter().map(ast::Expr::entries))
        } else {
            vec![layout.entries()]
        };
        let (plots, paper) = (
            self.mentions(given, &rows, layout.span),
            self.paper(given, Some([USUAL_WIDTH, USUAL_ROW * rows.len() as f64])),
        );
        let (plots, name) = (plots?, self.drawing_name(name, true));
        let letters = self.letters(given, plots.len())?;
        let places = plots.iter().zip(letters).map(|((plot, it), letter)| Place {
            plot: plot.to_string(),
            letter,
            extent: it.extent,
        });
        let places = Vec::from_iter(places);
        let [x, y] = [0, 1].map(|axis| self.sharing(given, axis, &places));
        let title = self.caption(given, "title")?.unwrap_or_default();
        Ok(StatementKind::Figure(Arrangement { name: name?, title, places, shared: [x?, y?], paper: paper? }))
    }

    /// The plots in the order in which they are first named.
    fn mentions(
        &mut self,
        given: Given<'a, '_>,
        rows: &[&'a [ast::Expr]],
        span: Span,
    ) -> Checked<IndexMap<&'a str, Mentions>> {
        let longest = rows.iter().map(|row| row.len()).max().unwrap_or(0);
        if rows.len().max(longest) > MOST_PLACES {
            return self.fail(
                span,
                format!("a layout has at most {MOST_PLACES} rows and columns"),
                "here",
                "use `panels` within a plot",
            );
        }
        let (widths, heights) =
            (self.sizes(given, "widths", longest, "column"), self.sizes(given, "heights", rows.len(), "row"));
        let (widths, down, mut plots) = (widths?, edges(&heights?), IndexMap::new());
        let names = all(rows.iter().flat_map(|row| row.iter()).map(|entry| self.plot_in_layout(entry)))?;
        let mut names = names.into_iter();
        for (k, row) in rows.iter().enumerate() {
            // A shorter row is split evenly.
            let across = edges(&if row.len() == longest { widths.clone() } else { vec![1.0; row.len()] });
            for (place, entry) in row.iter().enumerate() {
                let Some(name) = names.next().flatten() else { continue };
                let own = [[across[place], across[place + 1]], [down[k], down[k + 1]]];
                let plot = plots.entry(name).or_insert(Mentions { span: entry.span, extent: own, area: 0.0 });
                plot.extent =
                    [0, 1].map(|axis| [plot.extent[axis][0].min(own[axis][0]), plot.extent[axis][1].max(own[axis][1])]);
                plot.area += area(own);
            }
        }
        if let Some((name, plot)) = plots.iter().find(|(_, plot)| area(plot.extent) > plot.area + 1e-9) {
            let help = "a name that is repeated spans its places, so those must make a rectangle";
            return self.fail(plot.span, format!("the places of `{name}` are no rectangle"), "here", help);
        } else if plots.is_empty() || plots.len() > MOST_PLACES {
            return self.fail(
                span,
                format!("a figure has from 1 to {MOST_PLACES} plots"),
                "here",
                "name them, as in `[[raster], [rate]]`",
            );
        }
        Ok(plots)
    }

    /// `None` for an empty place.
    fn plot_in_layout(&mut self, entry: &'a ast::Expr) -> Checked<Option<&'a str>> {
        let name = match &entry.kind {
            ast::ExprKind::Text(text) if text.is_empty() => return Ok(None),
            ast::ExprKind::Name(name) => name,
            _ => {
                return self.fail(
                    entry.span,
                    "the name of a plot is needed here",
                    "not one",
                    "write it without quotes, or `\"\"` for an empty place",
                );
            }
        };
        let plots = Vec::from_iter(self.figures.iter().filter(|it| !it.is_figure).map(|it| it.name.text.as_str()));
        // The plots of a branch that is not taken have no entry.
        if plots.contains(&name.as_str()) || self.context.is_untaken {
            return Ok(Some(name));
        } else if self.tables.may_be_lost(name) {
            return Err(Reported);
        }
        let help = if plots.is_empty() {
            format!("draw it first, with `plot TABLE as {name} {{ ... }}`")
        } else {
            suggest(name, plots)
        };
        Err(self.report(
            Diagnostic::error(format!("no plot `{name}` comes before this figure"))
                .label(entry.span, "unknown")
                .help(help),
        ))
    }

    fn sizes(&mut self, given: Given<'a, '_>, field: &str, count: usize, owner: &str) -> Checked<Vec<f64>> {
        let Some(list) = self.value_of(given, field)? else { return Ok(vec![1.0; count]) };
        let items = list.items().unwrap_or_else(|| vec![list.clone()]);
        let sizes = all(items.iter().map(|size| self.constant(size, Dim::NONE, "a relative size")))?;
        if sizes.iter().any(|size| !(1e-6..1e6).contains(size)) {
            return self.fail(
                list.span,
                "relative sizes are above 0, and below a million",
                "here",
                "write them as in `[2, 1]`",
            );
        }
        self.ensure_one_each(sizes.len(), count, ["numbers", owner], list.span).map(|()| sizes)
    }

    fn letters(&mut self, given: Given<'a, '_>, plots: usize) -> Checked<Vec<String>> {
        let usual = |is_lettered: bool| {
            (b'a'..).take(plots).map(|it| if is_lettered { char::from(it).into() } else { String::new() }).collect()
        };
        match self.value_of(given, "letters")? {
            None => Ok(usual(plots > 1)),
            Some(value) if value.is_boolean() => self.switch(given, "letters").map(|it| usual(it == Some(true))),
            Some(value) => {
                let letters = self.known_texts(Some(value.clone()))?;
                self.ensure_one_each(letters.len(), plots, ["letters", "plot"], value.span).map(|()| letters)
            }
        }
    }

    /// Plots that have the same extent along an axis share it if it has one label and one range in both, or if asked to and they can.
    fn sharing(&mut self, given: Given<'a, '_>, axis: usize, places: &[Place]) -> Checked<Vec<Vec<usize>>> {
        let field = ["share_x", "share_y"][axis];
        let asked = self.switch(given, field)?;
        let scale = |place: &Place| self.figures.iter().find(|it| it.name.text == place.plot)?.scales[axis].as_ref();
        let mut groups: Vec<(Vec<usize>, &Axis)> = Vec::new();
        for (k, own) in places.iter().enumerate().filter_map(|(k, place)| Some((k, scale(place)?))) {
            let fits = |(group, other): &&mut (Vec<usize>, &Axis)| {
                let is_in_line =
                    (0..2).all(|end| (places[group[0]].extent[axis][end] - places[k].extent[axis][end]).abs() < 1e-9);
                let is_alike = own.unit == other.unit && own.is_logarithmic == other.is_logarithmic;
                is_in_line
                    && is_alike
                    && asked.unwrap_or(own.label == other.label && !own.label.is_empty() && have_one_range(own, other))
            };
            match groups.iter_mut().find(fits) {
                Some((group, _)) => group.push(k),
                None => groups.push((vec![k], own)),
            }
        }
        let groups = Vec::from_iter(groups.into_iter().map(|(group, _)| group).filter(|group| group.len() > 1));
        if asked == Some(true) && groups.is_empty() && !self.has_errors() && !self.context.is_untaken {
            let lie = ["above each other", "side by side"][axis];
            let help =
                format!("they must stand {lie}, and have the same unit and scale on it; heat maps and maps share none");
            return self.fail(given.fields[field].name.span, "no two of these plots can share that axis", "here", help);
        }
        Ok(groups)
    }
}

fn area([[left, right], [top, bottom]]: [[f64; 2]; 2]) -> f64 {
    (right - left) * (bottom - top)
}
/// A range is often a zoom, which must not crop a neighbour that shows the whole.
fn have_one_range(own: &Axis, other: &Axis) -> bool {
    let ends = |range: &Expr| range.known()?.as_slice().ok().map(<[f64]>::to_vec);
    match (&own.range, &other.range) {
        (Some(own), Some(other)) => ends(own).is_some() && ends(own) == ends(other),
        (own, other) => own.is_none() && other.is_none(),
    }
}
