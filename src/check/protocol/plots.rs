//! `plot`: which columns of a table go on which axis.

mod decoration;
mod figures;
mod heatmap;
mod source;

use source::Source;

use crate::base::{Diagnostic, Dim, typeset_unit};
use crate::check::{Checked, Checker, Fields, Reported, Scope, all, check_all, is_incomplete};
use crate::ir::{Axis, Column, ColumnRole, Coordinate, Plot, PlotKind, StatementKind};
use crate::syntax::ast;

/// Which plots a field has an effect on.
#[derive(Clone, Copy)]
enum Use {
    All,
    /// Those that have series, and no cells.
    Series,
    Cells,
    /// Those whose axes are scales, as a heat map's are not.
    Scaled,
    /// Those that draw one mark for the rows which share an x.
    Averaged,
    Binned,
}

const FIELDS: [(&str, Use); 35] = [
    ("x", Use::All),
    ("y", Use::All),
    ("kind", Use::All),
    ("by", Use::Series),
    ("panels", Use::All),
    ("where", Use::All),
    ("bins", Use::Binned),
    ("x_scale", Use::Series),
    ("y_scale", Use::Series),
    ("title", Use::All),
    ("x_label", Use::All),
    ("y_label", Use::All),
    ("colour", Use::Cells),
    ("colour_scale", Use::Cells),
    ("colour_label", Use::Cells),
    ("x_range", Use::Scaled),
    ("y_range", Use::Scaled),
    ("colour_range", Use::Cells),
    ("x_line", Use::Series),
    ("y_line", Use::Series),
    ("diagonal", Use::Series),
    ("shade", Use::Series),
    ("band", Use::Averaged),
    ("dashed", Use::Series),
    ("dashed_label", Use::Series),
    ("legend", Use::Series),
    ("note", Use::All),
    ("window", Use::All),
    ("columns", Use::All),
    ("share_x", Use::Series),
    ("share_y", Use::Series),
    ("width", Use::All),
    ("height", Use::All),
    ("font_size", Use::All),
    ("dpi", Use::All),
];

const KINDS: [(&str, PlotKind); 6] = [
    ("lines", PlotKind::Lines),
    ("points", PlotKind::Points),
    ("bars", PlotKind::Bars),
    ("histogram", PlotKind::Histogram(40)),
    ("heatmap", PlotKind::Heatmap),
    ("map", PlotKind::Map(None)),
];

/// A plot or a figure that the summary saves.
pub struct Drawing {
    pub name: ast::Name,
    is_figure: bool,
    /// A plot's axes, where they are scales of numbers that another plot might share.
    scales: [Option<Axis>; 2],
}

/// The fields of a `plot` or a `figure`, and the scope that they see.
#[derive(Clone, Copy)]
struct Given<'a, 's> {
    fields: &'s Fields<'a>,
    scope: &'s Scope<'a>,
}

/// A `plot` statement with its table.
#[derive(Clone, Copy)]
struct Request<'a, 's> {
    source: &'s Source,
    given: Given<'a, 's>,
}

impl<'a> Checker<'a, '_> {
    pub fn plot(&mut self, plot: &'a ast::Plot, scope: &Scope<'a>) -> Checked<StatementKind> {
        // The name stands even if the rest has a mistake, so that a figure does not report it as unknown.
        let (name, entry) = (self.plot_name(plot), self.figures.len().wrapping_sub(1));
        let source = self.plotted_table(plot, scope)?;
        let fields = self.fields(&plot.block, &FIELDS.map(|(name, _)| name), "a plot");
        if self.tables.may_be_lost(&plot.table.text) || is_incomplete(&plot.block, &fields) {
            return Err(Reported);
        }
        let scope = self.block_scope(&plot.block, &scope.with(source.frame()));
        let request = Request { source: &source, given: Given { fields: &fields, scope: &scope } };
        let mut plot = self.rows_of_plot(&request)?;
        self.decorate(&request, &mut plot)?;
        plot.name = name?;
        if !self.context.is_untaken && !plot.kind.has_cells() {
            self.figures[entry].scales =
                [(!plot.x[0].is_named && !plot.look.parts_x).then(|| plot.x_axis.clone()), Some(plot.y_axis.clone())];
        }
        Ok(StatementKind::Plot(Box::new(plot)))
    }

    /// All that says which rows go where.
    fn rows_of_plot(&mut self, request: &Request<'a, '_>) -> Checked<Plot> {
        let (Request { source, given }, kind) = (*request, self.kind(request));
        let (is_heatmap, is_map) = (kind.is_ok_and(|it| it == PlotKind::Heatmap), matches!(kind, Ok(PlotKind::Map(_))));
        let takes_names =
            [("x", !is_map), ("y", is_heatmap), ("dashed", false), ("colour", false), ("by", true), ("panels", true)];
        let [x, y, dashed, colour, by, panels] = takes_names.map(|(field, it)| self.coordinates(request, field, it));
        let condition = given.fields.get("where").map(|field| self.condition(&field.value, given.scope));
        let condition = condition.map(|condition| self.protocol_expr(&condition?)).transpose();
        let kind = kind?;
        self.fields_suit(given.fields, kind)?;
        let ([x, y, colour], by) = match kind {
            PlotKind::Heatmap => (self.heatmap_defaults(source, [x?, y?, colour?])?, Vec::new()),
            PlotKind::Map(_) => (self.map_defaults(source, [x?, y?, colour?])?, Vec::new()),
            _ => self.with_defaults(source, kind, [x?, y?, by?]).map(|[x, y, by]| ([x, y, Vec::new()], by))?,
        };
        let counted = if source.is_spikes { "spikes in a cell" } else { "rows in a cell" };
        let axes = [("x", &x, ""), ("y", &y, "fraction"), ("colour", &colour, counted)];
        let [x_axis, y_axis, colour_axis] =
            axes.map(|(axis, shown, usual)| self.axis(given, axis, shown, usual, is_heatmap));
        let panels = if given.fields.contains_key("panels") { panels? } else { self.panels_by_default(request, kind)? };
        let is_raster =
            source.is_spikes && y.iter().all(|y| y.name == "neuron") && by.iter().all(|by| by.name == "population");
        let is_split = panels.iter().any(|panel| panel.name == "population");
        let pools = match kind {
            PlotKind::Lines | PlotKind::Bars => true,
            PlotKind::Points => source.is_spikes,
            PlotKind::Heatmap | PlotKind::Map(_) => !colour.is_empty(),
            PlotKind::Histogram(_) => false,
        };
        Ok(Plot {
            name: String::new(),
            table: source.id(),
            title: self.caption(given, "title")?.unwrap_or_default(),
            kind,
            dashed: self.comparable(dashed?, kind, [&x, &y])?,
            x,
            y,
            colour,
            x_axis: x_axis?,
            y_axis: y_axis?,
            colour_axis: colour_axis?,
            by,
            panels,
            window: None,
            condition: condition?,
            labels: self.whole_columns(source, |column| column.role == ColumnRole::Label)?,
            pools,
            stacked: if is_raster && !is_split { self.populations_of(source) } else { Vec::new() },
            shade: Default::default(),
            look: Default::default(),
            paper: Default::default(),
        })
    }

    fn plot_name(&mut self, plot: &ast::Plot) -> Checked<String> {
        if let (Some(call), None) = (&plot.call, &plot.name) {
            let help = "name it: `plot table(...) as NAME { ... }`";
            return self.fail(call.span, "this plot has no name to be saved under", "here", help);
        }
        self.drawing_name(plot.name.as_ref().unwrap_or(&plot.table), false)
    }

    /// One in a loop would overwrite itself, so each needs a name of its own.
    fn drawing_name(&mut self, name: &ast::Name, is_figure: bool) -> Checked<String> {
        if !self.flow.labels.is_empty() {
            let message = format!("a {} cannot stand in a loop", if is_figure { "figure" } else { "plot" });
            return self.fail(name.span, message, "here", "use `panels = COLUMN` for one panel per value");
        } else if !self.context.is_untaken {
            let is_namesake = |other: &&Drawing| other.name.text.to_lowercase() == name.text.to_lowercase();
            if let Some(first) = self.figures.iter().find(is_namesake) {
                let (places, message) =
                    ([first.name.span, name.span], format!("two plots would be saved as `{}.svg`", name.text));
                let help =
                    if is_figure { "give the figure another name" } else { "name one: `plot TABLE as NAME { ... }`" };
                return self.twice(message, places, help);
            }
            self.figures.push(Drawing { name: name.clone(), is_figure, scales: [None, None] });
        }
        Ok(name.text.clone())
    }

    /// Refuses the fields that would have no effect on this kind of plot.
    fn fields_suit(&mut self, fields: &Fields<'a>, kind: PlotKind) -> Checked<()> {
        let this = if kind == PlotKind::Heatmap { "a heat map" } else { "a map" };
        check_all(FIELDS.iter().filter_map(|&(name, used)| Some((name, used, fields.get(name)?))).map(
            |(name, used, field)| {
                let (message, help) = match used {
                    Use::Series if kind.has_cells() && name == "by" => {
                        (format!("{this} has no `by`"), "use `panels` for one map per value")
                    }
                    Use::Series if kind.has_cells() && name.ends_with("_scale") => {
                        (format!("{this} has no `{name}`"), "its values are always evenly spaced")
                    }
                    Use::Series if kind.has_cells() => {
                        (format!("{this} has no `{name}`"), "that is for lines, points, bars and histograms")
                    }
                    Use::Scaled if kind == PlotKind::Heatmap => {
                        (format!("{this} has no `{name}`"), "choose its rows with `where`")
                    }
                    Use::Cells if !kind.has_cells() => {
                        (format!("only a heat map has `{name}`"), "add `kind = heatmap`, or colour series with `by`")
                    }
                    Use::Averaged if !matches!(kind, PlotKind::Lines | PlotKind::Bars) => (
                        format!("only lines and bars have a `{name}`"),
                        "those draw the mean of the rows that share an `x`",
                    ),
                    Use::Binned if !matches!(kind, PlotKind::Histogram(_) | PlotKind::Map(_)) => {
                        (format!("only a histogram or a map has `{name}`"), "add `kind = histogram`")
                    }
                    _ => return Ok(()),
                };
                self.fail(field.name.span, message, "here", help)
            },
        ))
    }

    fn keyword<T: Copy>(
        &mut self,
        given: Given<'a, '_>,
        field: &str,
        choices: &[(&str, T)],
        what: &str,
    ) -> Checked<Option<T>> {
        let Some(field) = given.fields.get(field) else { return Ok(None) };
        let word = self.word(&field.value, given.scope)?;
        self.choose(&word, choices, what).map(Some)
    }

    fn kind(&mut self, Request { source, given }: &Request<'a, '_>) -> Checked<PlotKind> {
        let usual = if source.is_spikes || source.table.is_at_events { PlotKind::Points } else { PlotKind::Lines };
        let kind = self.keyword(*given, "kind", &KINDS, "a kind of plot")?.unwrap_or(usual);
        let Some(bins) = given.fields.get("bins") else { return Ok(kind) };
        match (kind, self.expr(&bins.value, given.scope).and_then(|bins| self.whole_number(&bins, "`bins`"))?) {
            (PlotKind::Histogram(_), count @ 1..=2000) => Ok(PlotKind::Histogram(count as usize)),
            (PlotKind::Map(_), count @ 1..=300) => Ok(PlotKind::Map(Some(count as usize))),
            (PlotKind::Histogram(_), _) => {
                self.fail(bins.value.span, "a histogram has from 1 to 2000 bins", "here", "40 is usual")
            }
            (PlotKind::Map(_), _) => {
                self.fail(bins.value.span, "a map has from 1 to 300 cells along a side", "here", "40 is usual")
            }
            _ => Ok(kind),
        }
    }

    fn caption(&mut self, given: Given<'a, '_>, field: &str) -> Checked<Option<String>> {
        let Some(field) = given.fields.get(field) else { return Ok(None) };
        let value = self.expr(&field.value, given.scope)?;
        match value.value().and_then(|text| text.name()) {
            Some(text) => Ok(Some(text.to_string())),
            None => self.wrong_type(&value, "a text", "put it in double quotes"),
        }
    }

    fn coordinates(&mut self, request: &Request<'a, '_>, name: &str, takes_names: bool) -> Checked<Vec<Coordinate>> {
        let (Request { source, given }, Some(field)) = (request, request.given.fields.get(name)) else {
            return Ok(Vec::new());
        };
        all(field.value.entries().iter().map(|entry| {
            let (value, text) = (self.expr(entry, given.scope)?, self.text(entry.span));
            let is_named = value.ty.is_named() && takes_names;
            let unit = if is_named {
                Dim::NONE.si()
            } else if let Some(written) = &field.unit {
                self.output_unit(&value, Some(written))?
            } else {
                source.shown_unit(&text, self.output_unit(&value, None)?.dim)
            };
            let name = if text == "value" { source.table.name.clone() } else { text };
            Ok(Coordinate { name, value: self.protocol_expr(&value)?, unit, is_boolean: value.is_boolean(), is_named })
        }))
    }

    /// Runs under different conditions are kept apart, unless the plot says what to do with them. Seeds are averaged.
    fn panels_by_default(
        &mut self,
        Request { source, given }: &Request<'a, '_>,
        kind: PlotKind,
    ) -> Checked<Vec<Coordinate>> {
        let words: String = given.fields.values().map(|field| self.text(field.value.span) + " ").collect();
        let is_mentioned =
            |name: &str| words.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == name);
        let swept = self.declarations.sweeps.iter().map(|&sweep| self.declarations.globals[sweep].name.text.clone());
        let swept = Vec::from_iter(swept);
        // Another run's table does not say which of its labels are sweeps.
        let is_swept = |column: &Column| source.id().is_none() || swept.contains(&column.name);
        let is_apart = |column: &Column| {
            let is_averaged = column.name == "seed" && kind != PlotKind::Points;
            column.role == ColumnRole::Label && is_swept(column) && !is_mentioned(&column.name) && !is_averaged
        };
        self.whole_columns(source, |column| !source.table.is_report && is_apart(column))
    }

    /// The `dashed` curves, in the unit that they are drawn in.
    fn comparable(
        &mut self,
        mut dashed: Vec<Coordinate>,
        kind: PlotKind,
        [x, y]: [&[Coordinate]; 2],
    ) -> Checked<Vec<Coordinate>> {
        if let Some(extra) = dashed.get(y.len().max(1)) {
            let help = "each takes the colour of the `y` in its place, so list no more than those";
            return self.fail(extra.value.span, "this dashed curve has no series to go with", "here", help);
        }
        for curve in &mut dashed {
            let is_density = matches!(kind, PlotKind::Histogram(_));
            let wanted = if is_density { Dim::NONE.over(x[0].unit.dim) } else { Some(y[0].unit.dim) };
            if Some(curve.unit.dim) != wanted {
                let (message, help) = if is_density {
                    (
                        "a histogram's dashed curve is a probability density of `x`",
                        "give it the inverse of the unit of `x`",
                    )
                } else {
                    ("the series on one axis must have the same unit", "use two plots")
                };
                let error = Diagnostic::error(message).label(curve.value.span, format!("this is {}", curve.unit.dim));
                return Err(self.report(error.help(help)));
            } else if is_density {
                curve.unit.scale = crate::base::Scale::of(x[0].unit.scale.express(1.0));
            } else {
                curve.unit = y[0].unit.clone();
            }
        }
        Ok(dashed)
    }

    /// Time goes across and a recording's value, or a spike's neuron, goes up. Each neuron is a series.
    fn with_defaults(
        &mut self,
        source: &Source,
        kind: PlotKind,
        [mut x, mut y, mut by]: [Vec<Coordinate>; 3],
    ) -> Checked<[Vec<Coordinate>; 3]> {
        let (table, span, is_histogram) = (&source.table, source.table.span, matches!(kind, PlotKind::Histogram(_)));
        let mut fill = |given: &mut Vec<Coordinate>, roles: &[ColumnRole]| {
            if given.is_empty() && !table.is_report {
                *given = self.whole_columns(source, |column| roles.contains(&column.role))?;
            }
            Ok(())
        };
        fill(&mut x, &[if is_histogram { ColumnRole::Value } else { ColumnRole::Time }])?;
        if !is_histogram {
            fill(&mut y, &[if source.is_spikes { ColumnRole::Neuron } else { ColumnRole::Value }])?;
            let elements =
                [ColumnRole::Population, ColumnRole::Neuron, ColumnRole::Pre, ColumnRole::Post, ColumnRole::Element];
            fill(&mut by, if source.is_spikes || table.is_at_events { &elements[..1] } else { &elements })?;
        }
        match (&x[..], y.first()) {
            ([_], Some(extra)) if is_histogram => {
                self.fail(extra.value.span, "a histogram has no `y`", "here", "it counts the values of `x`")
            }
            ([_], Some(first)) if let Some(other) = y.iter().find(|other| other.unit.dim != first.unit.dim) => {
                let message = "the series on one axis must have the same unit";
                self.fail(other.value.span, message, format!("this is {}", other.unit.dim), "use two plots")
            }
            ([_], Some(first)) => {
                let unit = first.unit.clone();
                y.iter_mut().for_each(|series| series.unit = unit.clone());
                Ok([x, y, by])
            }
            ([_], None) if is_histogram => Ok([x, y, by]),
            _ => {
                let help = "name its columns, as in `{ x = fraction, y = [a, b] }`";
                self.fail(span, "this plot needs one `x` and a `y`", "here", help)
            }
        }
    }

    /// `usual` is its label if it shows no coordinate.
    fn axis(
        &mut self,
        given: Given<'a, '_>,
        axis: &str,
        series: &[Coordinate],
        usual: &str,
        are_keys: bool,
    ) -> Checked<Axis> {
        let scales = [("linear", false), ("log", true)];
        let is_logarithmic = self.keyword(given, &format!("{axis}_scale"), &scales, "a scale")?.unwrap_or(false);
        let name = self.caption(given, &format!("{axis}_label"))?.unwrap_or_else(|| match series {
            [] => usual.to_string(),
            [only] => only.name.clone(),
            // Where there are several populations, the ticks name them.
            [first, index] if are_keys && first.name.ends_with("population") => index.name.clone(),
            keys if are_keys => keys.iter().map(|key| key.name.as_str()).collect::<Vec<_>>().join(", then "),
            _ => String::new(),
        });
        let unit = series.first().map_or(Dim::NONE.si(), |first| first.unit.clone());
        let (symbol, typeset) = (unit.symbol.as_str(), typeset_unit(&unit.symbol));
        let label = if symbol == "1" || [symbol, &typeset].iter().any(|it| name.ends_with(&format!("({it})"))) {
            name
        } else if name.is_empty() {
            typeset
        } else {
            format!("{name} ({typeset})")
        };
        Ok(Axis { label, is_logarithmic, unit, range: None, lines: None })
    }
}
