//! The fields that make a plot fit to print: ranges, lines, shades, bands, the legend and the size.

use super::{Given, Request};
use crate::base::{Dim, Span};
use crate::check::{Checked, Checker, Declaration, Shape, Typed, all, check_all};
use crate::ir::{Axis, Band, ColumnRole, Expr, Paper, Plot, PlotKind, Shade};
use crate::syntax::ast;

/// The height of a plot of which only the width is given, as a share of that.
const USUAL_SHAPE: f64 = 0.7;

impl<'a> Checker<'a, '_> {
    pub(super) fn decorate(&mut self, request: &Request<'a, '_>, plot: &mut Plot) -> Checked<()> {
        let given = request.given;
        let numeric = if plot.x[0].is_named { self.refuse_on_names(given) } else { Ok(()) };
        let checks = [
            numeric.and_then(|()| self.ranges_and_lines(given, "x", &mut plot.x_axis)),
            self.ranges_and_lines(given, "y", &mut plot.y_axis),
            self.ranges_and_lines(given, "colour", &mut plot.colour_axis),
            numeric.and_then(|()| self.shade(request, plot)).map(|shade| plot.shade = shade),
            self.window(request, plot),
            self.grid_of_panels(given, plot),
            self.legend(given, plot),
            self.diagonal(given, plot),
            self.band(given).map(|band| plot.look.band = band),
            self.caption(given, "note").map(|note| plot.look.note = note),
            self.paper(given, None).map(|paper| plot.paper = paper),
        ];
        check_all(checks)
    }

    fn refuse_on_names(&mut self, given: Given<'a, '_>) -> Checked<()> {
        check_all(["x_range", "x_line", "shade", "diagonal"].iter().filter_map(|name| given.fields.get(name)).map(
            |field| {
                let message = format!("an axis of names has no `{}`", field.name.text);
                self.fail::<()>(field.name.span, message, "here", "choose rows with `where`")
            },
        ))
    }

    pub(super) fn value_of(&mut self, given: Given<'a, '_>, field: &str) -> Checked<Option<Typed<'a>>> {
        given.fields.get(field).map(|field| self.expr(&field.value, given.scope)).transpose()
    }

    pub(super) fn switch(&mut self, given: Given<'a, '_>, field: &str) -> Checked<Option<bool>> {
        let value = self.value_of(given, field)?;
        value.map(|value| self.known_truth(&value, &format!("write `{field} = true` or `{field} = false`"))).transpose()
    }

    fn ranges_and_lines(&mut self, given: Given<'a, '_>, name: &str, axis: &mut Axis) -> Checked<()> {
        if let Some(lines) = self.value_of(given, &format!("{name}_line"))? {
            self.expect_dim(&lines, axis.unit.dim, &format!("a line on the {name} axis"))?;
            axis.lines = Some(self.protocol_expr(&lines)?);
        }
        let Some(field) = given.fields.get(format!("{name}_range").as_str()) else { return Ok(()) };
        let range = self.open_ended(&field.value, given, axis.unit.dim)?;
        let (expr, ends) = self.two_ends(&range, axis.unit.dim, &format!("the range of the {name} axis"))?;
        if axis.is_logarithmic && ends.is_some_and(|ends| ends.iter().any(|&end| end.is_finite() && end <= 0.0)) {
            let help = "give a positive end, or `-inf` to follow the data";
            return self.fail(range.span, "a logarithmic axis cannot reach 0", "here", help);
        }
        axis.range = Some(expr);
        Ok(())
    }

    /// The value of a range. Zero and infinity are the same in every unit, so as its ends they need none.
    fn open_ended(&mut self, range: &'a ast::Expr, given: Given<'a, '_>, dim: Dim) -> Checked<Typed<'a>> {
        let [low, high] = range.entries() else { return self.expr(range, given.scope) };
        let ends = all([low, high].into_iter().map(|end| {
            let value = self.expr(end, given.scope)?;
            let is_plain = value.ty.innermost().is_some_and(|it| it.declared_dim() == Dim::NONE);
            let universal = value.number().filter(|number| is_plain && (*number == 0.0 || number.is_infinite()));
            Ok(universal.map_or(value, |number| Typed::constant(number, dim, end.span)))
        }))?;
        self.list(ends, range.span)
    }

    /// A list of two numbers, and those if they are known.
    fn two_ends(&mut self, ends: &Typed<'a>, dim: Dim, what: &str) -> Checked<(Expr, Option<[f64; 2]>)> {
        self.expect_dim(ends, dim, what)?;
        let known = ends.value().and_then(|value| value.as_slice().ok());
        if self.quantity(ends)?.shape == Shape::Scalar
            || known.is_some_and(|known| !matches!(known, [low, high] if low < high))
        {
            return self.fail(
                ends.span,
                format!("{what} needs two ends, the lower first"),
                "here",
                "write `[low, high]`",
            );
        }
        Ok((self.protocol_expr(ends)?, known.map(|known| [known[0], known[1]])))
    }

    fn shade(&mut self, Request { source, given }: &Request<'a, '_>, plot: &Plot) -> Checked<Shade> {
        let Some(field) = given.fields.get("shade") else { return Ok(Shade::Nothing) };
        let word =
            |entry: &'a ast::Expr| if let ast::ExprKind::Name(word) = &entry.kind { Some(word.as_str()) } else { None };
        let entries = field.value.entries();
        let is_all = word(&field.value) == Some("stimuli") && !self.is_declared("stimuli", given.scope);
        let is_stimulus =
            |name: &str| matches!(self.declaration(name, given.scope), Some((Declaration::Stimulus(_), _)));
        if !is_all && !entries.iter().filter_map(word).any(is_stimulus) {
            return self.stretches(&field.value, given, plot.x_axis.unit.dim).map(Shade::Given);
        }
        let help = "give the times instead, as in `shade = [[0.1 s, 0.2 s], [0.5 s, 0.6 s]]`";
        if source.id().is_none() {
            return self.fail(
                field.value.span,
                "a table from a file does not say when its stimuli were applied",
                "here",
                help,
            );
        } else if plot.x[0].name != "t" || plot.x_axis.unit.dim != Dim::TIME {
            return self.fail(field.value.span, "stimuli can be shaded only where `x` is `t`", "here", help);
        }
        let names = entries.iter().filter(|_| !is_all).map(|entry| match word(entry) {
            Some(name) => self.stimulus_named(name, given.scope, entry.span).map(|_| name.into()),
            None => self.fail(entry.span, "a stimulus is needed here", "not one", "list either stimuli or times"),
        });
        all(names).map(Shade::Stimuli)
    }

    fn stretches(&mut self, expr: &'a ast::Expr, given: &Given<'a, '_>, dim: Dim) -> Checked<Expr> {
        let value = self.expr(expr, given.scope)?;
        match (value.ty.nesting(), value.items()) {
            (0, _) => self.two_ends(&value, dim, "a shaded stretch").map(|(expr, _)| expr),
            (1, Some(stretches)) => {
                all(stretches.iter().map(|ends| self.two_ends(ends, dim, "a shaded stretch")))?;
                self.protocol_expr(&value)
            }
            (1, None) if value.ty.innermost().is_some_and(|it| it.dim.is_none_or(|own| own == dim)) => {
                self.protocol_expr(&value)
            }
            _ => {
                self.wrong_type(&value, "a stretch of `x`, or a list of them,", "write `[from, to]` in the unit of `x`")
            }
        }
    }

    fn window(&mut self, Request { source, given }: &Request<'a, '_>, plot: &mut Plot) -> Checked<()> {
        let Some(window) = self.value_of(*given, "window")? else { return Ok(()) };
        let length = self.constant(&window, Dim::TIME, "a window")?;
        let time = self.whole_columns(source, |column| column.role == ColumnRole::Time)?.pop();
        let Some(mut time) = time.filter(|time| time.unit.dim == Dim::TIME) else {
            return self.fail(
                window.span,
                "this table has no times to cut into windows",
                "here",
                "use `panels` for one per value",
            );
        };
        if !(length > 0.0 && length.is_finite()) {
            return self.fail(
                window.span,
                "a window must be longer than 0, and finite",
                "here",
                "write `window = 20 ms`",
            );
        }
        time.unit = if length < 1e3 { Dim::TIME.familiar() } else { Dim::TIME.si() };
        plot.window = Some(time.unit.scale.express(length));
        plot.panels.push(time);
        Ok(())
    }

    fn grid_of_panels(&mut self, given: Given<'a, '_>, plot: &mut Plot) -> Checked<()> {
        if let Some(field) = ["columns", "share_x", "share_y"]
            .iter()
            .find_map(|name| given.fields.get(name))
            .filter(|_| plot.panels.is_empty())
        {
            let message = format!("a plot without panels has no use for `{}`", field.name.text);
            return self.fail(
                field.name.span,
                message,
                "here",
                "add `panels = COLUMN`, or set plots side by side with `figure`",
            );
        }
        let are_windows_across =
            plot.window.is_some() && plot.x[0].name == "t" && matches!(plot.kind, PlotKind::Points | PlotKind::Lines);
        plot.look.parts_x = self.switch(given, "share_x")?.map_or(are_windows_across, |is_shared| !is_shared);
        if let (PlotKind::Histogram(_), Some(field)) =
            (plot.kind, given.fields.get("share_x").filter(|_| plot.look.parts_x))
        {
            let help = "make a plot for each, and set them side by side with `figure`";
            return self.fail(field.name.span, "the panels of a histogram have the same bins", "here", help);
        }
        plot.look.parts_y = self.switch(given, "share_y")? == Some(false);
        if let Some(columns) = self.value_of(given, "columns")? {
            match self.whole_number(&columns, "`columns`")? {
                0 => {
                    return self.fail(
                        columns.span,
                        "panels need at least one column",
                        "here",
                        "1 sets them above each other",
                    );
                }
                count => plot.look.columns = Some(count as usize),
            }
        }
        Ok(())
    }

    fn legend(&mut self, given: Given<'a, '_>, plot: &mut Plot) -> Checked<()> {
        if let Some(field) = given.fields.get("dashed_label").filter(|_| plot.dashed.is_empty()) {
            return self.fail(
                field.name.span,
                "this plot has no dashed curve to label",
                "here",
                "add `dashed = COLUMN`",
            );
        }
        let names = Vec::from_iter(plot.dashed.iter().map(|curve| curve.name.as_str()));
        plot.look.dashed_label = self.caption(given, "dashed_label")?.unwrap_or_else(|| names.join(", "));
        let Some(legend) = self.value_of(given, "legend")? else { return Ok(()) };
        if legend.is_boolean() {
            return self.switch(given, "legend").map(|is_shown| plot.look.hides_legend = is_shown == Some(false));
        }
        let names = self.known_texts(Some(legend.clone()))?;
        self.ensure_one_each(names.len(), plot.y.len(), ["names", "`y`"], legend.span)?;
        for (series, name) in plot.y.iter_mut().zip(names) {
            series.name = name;
        }
        plot.look.names_series = true;
        Ok(())
    }

    pub(super) fn ensure_one_each(
        &mut self,
        found: usize,
        wanted: usize,
        [items, owner]: [&str; 2],
        span: Span,
    ) -> Checked<()> {
        if found == wanted {
            return Ok(());
        }
        self.fail(
            span,
            format!("the number of {items} must be {wanted} here"),
            format!("this has {found}"),
            format!("give one for each {owner}"),
        )
    }

    fn diagonal(&mut self, given: Given<'a, '_>, plot: &mut Plot) -> Checked<()> {
        plot.look.has_diagonal = self.switch(given, "diagonal")? == Some(true);
        match given.fields.get("diagonal") {
            Some(field) if plot.look.has_diagonal && plot.x_axis.unit != plot.y_axis.unit => {
                let label = format!("`x` is in {} and `y` in {}", plot.x_axis.unit.symbol, plot.y_axis.unit.symbol);
                self.fail(field.name.span, "a diagonal needs one unit on both axes", label, "choose it with `in`")
            }
            _ => Ok(()),
        }
    }

    fn band(&mut self, given: Given<'a, '_>) -> Checked<Band> {
        let Some(field) = given.fields.get("band") else { return Ok(Band::default()) };
        // A column may well be called `sd`, and is not what is meant here.
        let is_choice = |word: &str| ["sd", "sem", "none"].contains(&word) || !self.is_declared(word, given.scope);
        let value = match &field.value.kind {
            ast::ExprKind::Name(word) if is_choice(word) => Typed::text(word, field.value.span),
            _ => self.expr(&field.value, given.scope)?,
        };
        if value.ty.is_named() {
            return self.choose(
                &value,
                &[("sd", Band::Deviation), ("sem", Band::StandardError), ("none", Band::Nothing)],
                "a band",
            );
        }
        match self.two_ends(&value, Dim::NONE, "a band of quantiles")?.1 {
            Some([low, high]) if low >= 0.0 && high <= 1.0 => Ok(Band::Quantiles([low, high])),
            _ => {
                self.fail(value.span, "quantiles are known numbers from 0 to 1", "here", "write `band = [0.25, 0.75]`")
            }
        }
    }

    /// `usual` is the size of a figure that gives none.
    pub(super) fn paper(&mut self, given: Given<'a, '_>, usual: Option<[f64; 2]>) -> Checked<Paper> {
        let [width, height] =
            ["width", "height"].map(|name| self.number_within(given, name, Dim::LENGTH, [20.0, 1000.0]));
        let font_size = self.number_within(given, "font_size", Dim::NONE, [4.0, 36.0]);
        let dpi = self.number_within(given, "dpi", Dim::NONE, [30.0, 2400.0]);
        let shape = usual.map_or(USUAL_SHAPE, |[width, height]| height / width);
        let size = match (width?, height?) {
            (Some(width), height) => Some([width, height.unwrap_or(shape * width)]),
            (None, Some(height)) => Some([usual.map_or(height / shape, |[width, _]| width), height]),
            (None, None) => usual,
        };
        let paper = Paper::default();
        let paper = Paper { size, font_size: font_size?.unwrap_or(paper.font_size), dpi: dpi?.unwrap_or(paper.dpi) };
        let pixels =
            size.map_or(0.0, |[width, height]| width * height * (paper.dpi / Paper::MILLIMETRES_PER_INCH).powi(2));
        match ["dpi", "width", "height"].iter().find_map(|name| given.fields.get(name)) {
            Some(field) if pixels > Paper::MOST_PIXELS => {
                self.fail(field.value.span, "the PNG would have more than 100 million pixels", "here", "lower `dpi`")
            }
            _ => Ok(paper),
        }
    }

    /// A plain number, or a length in millimetres.
    fn number_within(
        &mut self,
        given: Given<'a, '_>,
        name: &str,
        dim: Dim,
        [low, high]: [f64; 2],
    ) -> Checked<Option<f64>> {
        let Some(value) = self.value_of(given, name)? else { return Ok(None) };
        let (one, unit) = if dim == Dim::LENGTH { (dim.si().scale.hold(1e-3), " mm") } else { (1.0, "") };
        if dim == Dim::LENGTH && self.quantity(&value)?.dim == Some(Dim::NONE) {
            let help = format!("write it like `{name} = 85 mm`");
            return self.fail(
                value.span,
                format!("`{name}` must be a length on paper"),
                "this is a plain number",
                help,
            );
        }
        let number = self.constant(&value, dim, &format!("`{name}`"))? / one;
        if !(low * (1.0 - 1e-9)..=high * (1.0 + 1e-9)).contains(&number) {
            let help = format!("give from {low}{unit} to {high}{unit}");
            return self.fail(value.span, format!("`{name}` is out of range"), "here", help);
        }
        Ok(Some(number))
    }
}
