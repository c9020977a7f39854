//! The settings, and the rounding of times to the grid that they define.

use std::collections::HashMap;

use super::mistakes::Subject;
use crate::base::{Diagnostic, Dim, Grid, MOST_STEPS, Span, Steps, suggest};
use crate::check::{Checked, Checker, Progress, Scope, Type, Typed, check_all};
use crate::ir::{Precision, Settings, Value};
use crate::syntax::ast;

pub const NAMES: [&str; 4] = ["dt", "seed", "precision", "probe"];

pub const PRECISIONS: [(&str, Precision); 2] = [("single", Precision::Single), ("double", Precision::Double)];

#[derive(Default)]
pub struct SettingsState<'a> {
    /// Each setting's field, and the file that holds it.
    fields: HashMap<&'a str, (&'a ast::Field, usize)>,
    values: [Progress<Typed<'a>>; 4],
}

#[derive(Clone, Copy, PartialEq)]
pub enum Rounding {
    Nearest,
    Down,
}

impl<'a> Checker<'a, '_> {
    pub fn declare_settings(&mut self, block: &'a ast::Block, file: usize) -> Checked<()> {
        self.no_lets(block)?;
        let fields = self.fields(block, &NAMES, "`settings`");
        check_all(fields.into_iter().map(|(name, field)| {
            let earlier = self.declarations.settings.fields.insert(name, (field, file));
            let is_clash = |(_, other): &(_, usize)| !self.program.files[file].uses.contains(other);
            let Some((first, _)) = earlier.filter(is_clash) else { return Ok(()) };
            self.twice(format!("`{name}` is set twice"), [first.name.span, field.name.span], "keep one")
        }))
    }

    /// A setting's value: from a sweep, the command line, a `settings` block, or its default.
    pub fn setting(&mut self, name: &'a str) -> Checked<Typed<'a>> {
        let k = NAMES.iter().position(|other| *other == name).unwrap_or(0);
        let declared =
            self.declarations.settings.fields.get(name).map_or(Span::default(), |(field, _)| field.name.span);
        let resolve = |checker: &mut Self| {
            checker.in_fresh_context(|checker| checker.at_first_point(|checker| checker.resolve_setting(name)))
        };
        self.once(|checker| &mut checker.declarations.settings.values[k], (name, declared), resolve)
    }

    /// The setting `probe`, where the file puts it to use.
    pub fn probe_setting(&mut self, span: Span) -> Checked<Typed<'a>> {
        self.suspicions.dismiss(Subject::ProbeSetting);
        self.setting("probe").map(|time| time.at(span))
    }

    fn resolve_setting(&mut self, name: &'a str) -> Checked<Typed<'a>> {
        let nowhere = Span::default();
        if let Some(&sweep) = self.declarations.by_name[0].get(name) {
            return self.global(sweep, self.declarations.globals[sweep].name.span);
        }
        if let Some(given) = self.override_of(name) {
            let value = self.override_value(given, name == "precision")?;
            if value.ty.element().is_some() {
                let help = format!("to run several, add `sweep {name} in [...]` to the file");
                return self.wrong_type(&value, "a single value", help);
            }
            return Ok(value);
        }
        match (self.declarations.settings.fields.get(name), name) {
            (Some(&(field, _)), "precision") => self.word(&field.value, &Scope::top(false)),
            (Some(&(field, _)), _) => self.expr(&field.value, &Scope::top(false)),
            (None, "dt") => Ok(Typed::constant(0.1, Dim::TIME, nowhere)),
            (None, "seed") => Ok(Typed::constant(1.0, Dim::NONE, nowhere)),
            (None, "probe") => Ok(Typed::constant(1000.0, Dim::TIME, nowhere)),
            (None, _) => Ok(Typed::text("double", nowhere)),
        }
    }

    /// A bare word as text, unless it is the name of a text.
    pub fn word(&mut self, expr: &'a ast::Expr, scope: &Scope<'a>) -> Checked<Typed<'a>> {
        match &expr.kind {
            ast::ExprKind::Name(word) => {
                let named = self.is_declared(word, scope).then(|| self.expr(expr, scope)).transpose()?;
                Ok(named.filter(|value| value.ty == Type::Text).unwrap_or_else(|| Typed::text(word, expr.span)))
            }
            _ => self.expr(expr, scope),
        }
    }

    /// One of a fixed set of words.
    pub fn choose<T: Copy>(&mut self, word: &Typed<'a>, choices: &[(&str, T)], what: &str) -> Checked<T> {
        let text = word.value().and_then(Value::name).map_or_else(|| self.text(word.span), |text| text.to_string());
        if let Some((_, choice)) = choices.iter().find(|(name, _)| *name == text) {
            return Ok(*choice);
        }
        let help = suggest(&text, choices.iter().map(|(name, _)| *name));
        self.fail(word.span, format!("`{text}` is not {what}"), "unknown", help)
    }

    pub fn grid(&mut self) -> Checked<Grid> {
        let value = self.setting("dt")?;
        let dt = self.in_fresh_context(|checker| checker.constant(&value, Dim::TIME, "`dt`"))?;
        if !(1e-9..f64::INFINITY).contains(&dt) {
            let label = format!("this is {}", Dim::TIME.show(dt));
            return self.fail(value.span, "the time step must be positive", label, "0.1 ms is usual");
        }
        Ok(Grid { dt })
    }

    pub fn precision(&mut self) -> Checked<Precision> {
        self.setting("precision").and_then(|word| self.choose(&word, &PRECISIONS, "a precision"))
    }

    pub fn settings(&mut self) -> Checked<Settings> {
        let (grid, precision) = (self.grid(), self.precision());
        let seed = self.setting("seed").and_then(|seed| self.whole_number(&seed, "`seed`"));
        self.setting("probe").and_then(|probe| self.constant(&probe, Dim::TIME, "`probe`"))?;
        Ok(Settings { grid: grid?, seed: seed?, precision: precision? })
    }

    pub fn shown_settings(&mut self) -> Vec<(String, String)> {
        let shown = |name| self.setting(name).ok().map(|value| (name.to_string(), self.show(&value)));
        NAMES.into_iter().filter_map(shown).collect()
    }

    pub fn whole_number(&mut self, typed: &Typed<'a>, what: &str) -> Checked<u64> {
        let number = self.constant(typed, Dim::NONE, what)?;
        Value::Number(number).as_count(what).map_err(|error| self.report_if_taken(error.at(typed.span)))
    }

    /// The steps of a constant time, with a warning if it is off the grid.
    pub fn steps(&mut self, time: f64, rounding: Rounding, span: Span, what: &str) -> Checked<Steps> {
        let grid = self.grid()?;
        if !(0.0..MOST_STEPS * grid.dt).contains(&time) {
            let error = Diagnostic::error(format!("{what} cannot be {}", Dim::TIME.show(time))).label(span, "here");
            let help =
                if time < 0.0 { "use a time from 0 ms up" } else { &format!("use at most {MOST_STEPS:e} steps") };
            return Err(self.report_if_taken(error.help(help)));
        }
        let steps = if rounding == Rounding::Down { grid.down(time) } else { grid.nearest(time) };
        if (time / grid.dt - steps as f64).abs() > 1e-6 + 1e-14 * steps as f64 {
            let [shown, used, dt] = [time, grid.time(steps), grid.dt].map(|time| Dim::TIME.show(time));
            let message = format!("{what} of {shown} is not a whole number of steps, so {used} is used");
            let label = format!("{steps} step{} of {dt}", if steps == 1 { "" } else { "s" });
            let help = format!("write `{used}`, or choose a `dt` that divides it");
            self.report_if_taken(Diagnostic::warning(message).label(span, label).help(help));
        }
        Ok(steps)
    }

    /// Checks the times in a value, as far as they are known.
    pub fn known_times(&mut self, times: &Typed<'a>, rounding: Rounding, what: &str) -> Checked<()> {
        self.expect_dim(times, Dim::TIME, what)?;
        let known = times.value().and_then(|value| value.as_slice().ok()).unwrap_or(&[]);
        known.iter().try_for_each(|&time| self.steps(time, rounding, times.span, what).map(drop))
    }

    /// The steps between the runs of something periodic.
    pub fn period(&mut self, time: f64, span: Span) -> Checked<Steps> {
        if time < self.grid()?.dt / 2.0 {
            let error = Diagnostic::error(format!("an interval of {} is shorter than a step", Dim::TIME.show(time)));
            let label = format!("`{}` is too short", self.text(span));
            return Err(self.report_if_taken(error.label(span, label).help("write `every dt` for every step")));
        }
        self.steps(time, Rounding::Nearest, span, "an interval")
    }
}
