//! The checker's state: scopes, the context of the expression at hand, and what has been built so far.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;

use rpds::HashTrieMap;

use super::budget::Budget;
use super::declarations::Declarations;
use super::mistakes::{Evidence, Suspicions};
use super::network::memories::PatternLaw;
use super::network::models::{Instance, ModelBuilder};
use super::network::populations::PopulationEntry;
use super::network::projection_names::ProjectionIndex;
use super::network::projections::ProjectionEntry;
use super::observers::editor::EditorQuery;
use super::observers::estimates::Estimator;
use super::observers::methods::Transcript;
use super::protocol::plots::Drawing;
use super::protocol::statements::Flow;
use super::protocol::tables::Tables;
use crate::base::{Diagnostic, Dim, Key, Span};
use crate::check::{Checked, Quantity, Reported, Shape, Term, Type, Typed};
use crate::ir::{
    Access, CaptureId, Expr, ExprKind, Formula, Head, PopulationId, ProjectionId, Side, Slot, Statement, TableId,
    Value, VariableId,
};
use crate::syntax::program::Program;

pub const MOST_DIAGNOSTICS: usize = 50;

/// The local names in force, innermost first. Declarations lie outside them all.
#[derive(Clone, Default)]
pub struct Scope<'a> {
    innermost: Option<Rc<(ScopeFrame<'a>, Scope<'a>)>>,
    /// The standard library sees only its own declarations.
    pub is_standard: bool,
}

#[derive(Clone)]
pub enum ScopeFrame<'a> {
    Value(&'a str, Checked<Typed<'a>>),
    Recording(&'a str, Checked<TableId>),
    /// A `state` of the protocol, by its place among all.
    State(&'a str, usize),
    /// The `let`s and recordings of a block of statements, by name, since there may be thousands.
    Statements(HashTrieMap<&'a str, ScopeFrame<'a>>),
    /// The members of a model, by their instance.
    Model(usize),
    /// The variables of the group that a `where` selects from.
    Owner(Typed<'a>),
    /// The variables of the synapse at hand.
    Synapse(ProjectionId, usize),
    /// `other`, within `siblings`: the model whose names it has, and how many such sums lie around this one.
    Sibling(usize, usize),
    Tables,
    Columns(TableId),
    /// The columns of a table that was read from a file.
    DataColumns(Arc<crate::data::Table>),
    /// Words of a statement that did not parse.
    Unparsed(&'a [String]),
}

impl<'a> Scope<'a> {
    pub fn top(is_standard: bool) -> Self {
        Scope { innermost: None, is_standard }
    }

    pub fn with(&self, frame: ScopeFrame<'a>) -> Self {
        Scope { innermost: Some(Rc::new((frame, self.clone()))), is_standard: self.is_standard }
    }

    /// Like `with`, for the name that a statement declares.
    pub fn with_named(&self, name: &'a str, frame: ScopeFrame<'a>) -> Self {
        match self.innermost.as_deref() {
            Some((ScopeFrame::Statements(names), outer)) => {
                outer.with(ScopeFrame::Statements(names.insert(name, frame)))
            }
            _ => self.with(ScopeFrame::Statements(HashTrieMap::new().insert(name, frame))),
        }
    }

    pub fn frames(&self) -> impl Iterator<Item = &ScopeFrame<'a>> {
        let links = std::iter::successors(self.innermost.as_deref(), |(_, outer)| outer.innermost.as_deref());
        links.map(|(frame, _)| frame)
    }
}

/// What a formula is being written for.
#[derive(Clone, Default)]
pub enum Element<'a> {
    #[default]
    None,
    /// A neuron of a population, perhaps reached through a group.
    Neuron(PopulationId, Option<Typed<'a>>),
    Synapse {
        source: PopulationId,
        target: PopulationId,
    },
}

#[derive(Clone, Default)]
pub struct Context<'a> {
    pub element: Element<'a>,
    /// The formula is evaluated in every step or at events, not once.
    pub is_live: bool,
    /// It is the argument of an input or an output, and may read other populations.
    pub is_bound_input: bool,
    /// It is the argument of a parameter, which a modeller may take for a live expression.
    pub is_parameter: bool,
    /// A list stands for one value per element.
    pub takes_lists: bool,
    pub is_recording: bool,
    /// Each `let` and each call keeps its value through the step, as `exponential_euler` needs for a nonlinear equation.
    pub holds_calls: bool,
    /// It stands after `in` or `:`, where names are units.
    pub is_unit: bool,
    /// The key from which that of the next random call is derived.
    pub site: Key,
    /// If random calls are refused here, the name of this place for the error, such as "a bound".
    pub no_draws: Option<&'static str>,
    /// In a branch that is not taken, values may be absurd. Only names and units are checked there.
    pub is_untaken: bool,
    /// The model that is being built.
    pub builder: Option<usize>,
    /// What the statements so far have assigned.
    pub writes: Vec<(VariableId, Formula)>,
    /// The outermost call that led here, which is where a modeller can mend a mistake in library code.
    pub via: Option<Span>,
    /// The functions and procedures that are being inlined.
    pub calls: Vec<&'a str>,
    /// The `param`, `let` or sweep whose value is being worked out.
    pub reader: Option<usize>,
    /// The names in force outside the innermost `for` or `repeat`.
    pub outside_loop: Option<Scope<'a>>,
}

pub struct Checker<'a, 'out> {
    pub program: &'a Program,
    pub tables: &'out mut Tables,
    pub suspicions: &'out mut Suspicions,
    pub evidence: Evidence,
    pub diagnostics: &'out mut Vec<Diagnostic>,
    /// The place in each sweep's list. The summary has none.
    pub choices: Option<&'out [usize]>,
    /// What an editor wants to know.
    pub query: Option<EditorQuery<'out>>,
    pub context: Context<'a>,
    pub declarations: Declarations<'a>,
    pub populations: Vec<PopulationEntry<'a>>,
    pub projections: Vec<ProjectionEntry<'a>>,
    pub projection_index: ProjectionIndex,
    pub instances: Vec<Instance<'a>>,
    pub builders: Vec<ModelBuilder>,
    /// What must be done before the protocol, in an order in which each step has what it needs.
    pub setup: Vec<Statement>,
    pub captures: Vec<Expr>,
    pub slots: usize,
    /// By slot, what is known of the patterns that it holds.
    pub pattern_laws: BTreeMap<usize, PatternLaw>,
    /// The slots whose values come from synapses that join more than two populations.
    pub wide_slots: BTreeSet<usize>,
    /// By slot, the times and the traces of the rows of a recording that its value was computed from.
    pub recorded_rows: BTreeMap<usize, Vec<Expr>>,
    pub flow: Flow,
    pub transcript: Transcript,
    pub probed: BTreeSet<usize>,
    pub figures: Vec<Drawing>,
    pub estimator: Estimator,
    pub budget: Budget,
    /// Whether statements will come one by one from the caller, in place of the file's protocol.
    pub is_session: bool,
}

/// What the checks of all points and of the summary have in common.
pub struct Shared<'a> {
    pub program: &'a Program,
    pub tables: Tables,
    pub suspicions: Suspicions,
    pub diagnostics: Vec<Diagnostic>,
}

impl<'a> Shared<'a> {
    pub fn new(program: &'a Program) -> Self {
        let diagnostics = program.diagnostics.clone();
        Shared { program, tables: Tables::new(), suspicions: Suspicions::default(), diagnostics }
    }

    /// A checker for the point with these choices, or for the summary.
    pub fn checker<'out>(&'out mut self, choices: Option<&'out [usize]>) -> Checker<'a, 'out> {
        Checker {
            program: self.program,
            tables: &mut self.tables,
            suspicions: &mut self.suspicions,
            diagnostics: &mut self.diagnostics,
            choices,
            evidence: Default::default(),
            query: Default::default(),
            context: Default::default(),
            declarations: Default::default(),
            populations: Default::default(),
            projections: Default::default(),
            projection_index: Default::default(),
            instances: Default::default(),
            builders: Default::default(),
            setup: Default::default(),
            captures: Default::default(),
            slots: Default::default(),
            pattern_laws: Default::default(),
            wide_slots: Default::default(),
            recorded_rows: Default::default(),
            flow: Default::default(),
            transcript: Default::default(),
            probed: Default::default(),
            figures: Default::default(),
            estimator: Default::default(),
            budget: Default::default(),
            is_session: false,
        }
    }
}

impl<'a> Checker<'a, '_> {
    pub fn is_summary(&self) -> bool {
        self.choices.is_none()
    }

    pub fn has_errors(&self) -> bool {
        self.diagnostics.iter().any(|diagnostic| diagnostic.is_error)
    }

    /// Whether further errors would go unreported, so that looking for their fixes is wasted.
    pub fn has_most_errors(&self) -> bool {
        self.diagnostics.iter().filter(|diagnostic| diagnostic.is_error).count() >= MOST_DIAGNOSTICS
    }

    /// The source of a span, on one line. Wherever this reaches a result, `tools/format/quoted.rs` must know.
    pub fn text(&self, span: Span) -> String {
        self.program.sources.one_line(span)
    }

    /// Reports a mistake that is one whatever the values are. A place is blamed once, however often it is inlined.
    pub fn report(&mut self, diagnostic: Diagnostic) -> Reported {
        let is_known = |other: &Diagnostic| other.span() == diagnostic.span() && other.is_error >= diagnostic.is_error;
        let so_far = self.diagnostics.iter().filter(|other| other.is_error == diagnostic.is_error).count();
        if !self.diagnostics.iter().any(is_known) && so_far < MOST_DIAGNOSTICS {
            let is_within =
                |via: &Span| diagnostic.labels.iter().any(|(span, _)| via.start <= span.start && span.end <= via.end);
            let via = self.context.via.filter(|via| !is_within(via));
            self.diagnostics.push(if let Some(via) = via { diagnostic.label(via, "as used here") } else { diagnostic });
        }
        Reported
    }

    /// Reports something that is wrong with these particular values, unless the code is not taken.
    pub fn report_if_taken(&mut self, diagnostic: Diagnostic) -> Reported {
        if self.context.is_untaken { Reported } else { self.report(diagnostic) }
    }

    pub fn fail<T>(
        &mut self,
        span: Span,
        message: impl Into<String>,
        label: impl Into<String>,
        help: impl Into<String>,
    ) -> Checked<T> {
        Err(self.report(Diagnostic::error(message).label(span, label).help(help)))
    }

    pub fn twice<T>(&mut self, message: String, [first, second]: [Span; 2], help: &str) -> Checked<T> {
        Err(self.report(Diagnostic::error(message).label(second, "again here").label(first, "first here").help(help)))
    }

    pub fn wrong_type<T>(&mut self, found: &Typed, wanted: &str, help: impl Into<String>) -> Checked<T> {
        self.fail(found.span, format!("{wanted} is needed here"), format!("this is {}", found.ty), help)
    }

    /// Checks something under a changed context.
    pub fn under<R>(&mut self, change: impl FnOnce(&mut Context<'a>), check: impl FnOnce(&mut Self) -> R) -> R {
        let outer = self.context.clone();
        change(&mut self.context);
        let result = check(self);
        self.context = outer;
        result
    }

    /// Like `under`, but the random calls that `check` makes stay counted, so that later ones get other keys.
    pub fn within<R>(&mut self, change: impl FnOnce(&mut Context<'a>), check: impl FnOnce(&mut Self) -> R) -> R {
        let (result, site) = self.under(change, |checker| (check(checker), checker.context.site));
        self.context.site = site;
        result
    }

    /// Checks a declaration on first use, whatever the use is in the middle of.
    pub fn in_fresh_context<R>(&mut self, check: impl FnOnce(&mut Self) -> R) -> R {
        self.under(|context| *context = Context::default(), check)
    }

    /// Checks code that is not taken.
    pub fn untaken<R>(&mut self, check: impl FnOnce(&mut Self) -> R) -> R {
        self.within(|context| context.is_untaken = true, check)
    }

    pub fn new_slot(&mut self) -> Slot {
        self.slots += 1;
        Slot(self.slots - 1)
    }

    pub fn next_draw(&mut self, span: Span) -> Checked<Key> {
        if let Some(place) = self.context.no_draws {
            let help = "draw it once, as a parameter's argument or a state's starting value, or use `noise`";
            return self.fail(span, format!("a random number cannot be drawn in {place}"), "drawn here", help);
        }
        self.context.site = self.context.site.with(1);
        Ok(self.context.site)
    }

    pub fn quantity(&mut self, typed: &Typed) -> Checked<Quantity> {
        let help = match typed.ty {
            Type::Number(quantity) => return Ok(quantity),
            Type::Group(_) => "name a variable or a measure of it, as in `E.v`, `rate(E)` or `size(E)`",
            Type::Projection => "name a variable of it, as in `(E -> I).w`",
            Type::Tree => "name one of its lists, as in `shape.area`",
            Type::Table => "name one of its columns, as in `table.column`",
            Type::Array(_) => "pick an entry with `m[i][j]` or a row with `m[i]`, or list them all with `flatten(m)`",
            _ if let Some(help) = super::builtins::help_with_ids(typed) => help,
            _ => "write a number, with its unit if it has one",
        };
        self.wrong_type(typed, "a number", help)
    }

    /// Checks that numbers have the dimension that `what` needs.
    pub fn expect_dim(&mut self, typed: &Typed, dim: Dim, what: &str) -> Checked<()> {
        let Some(found) = self.quantity(typed)?.dim.filter(|&found| found != dim) else { return Ok(()) };
        let help = self.unit_fix(typed, found, dim);
        self.fail(typed.span, format!("{what} must be {dim}, not {found}"), format!("this is {found}"), help)
    }

    /// How to turn `typed`, which is `found`, into `wanted`.
    pub fn unit_fix(&self, typed: &Typed, found: Dim, wanted: Dim) -> String {
        let text = self.text(typed.span);
        let unpowered = text.split('^').next().unwrap_or("");
        let digits = unpowered.trim_end_matches(|c: char| c.is_alphabetic() || c == ' ');
        let subject = if text.len() <= 24 { format!("`{text}`") } else { format!("the part that is {found}") };
        let is_number = digits.parse::<f64>().is_ok();
        match (wanted.over(found), found.over(wanted)) {
            _ if is_number && wanted == Dim::NONE => format!("leave out the unit: `{digits}`"),
            _ if is_number && found == Dim::NONE && wanted.usual().starts_with("1/") => {
                format!("give it its unit: `{digits} {}`", &wanted.usual()[1..])
            }
            _ if is_number && found == Dim::NONE => format!("give it its unit, as in `{digits} {}`", wanted.usual()),
            _ if is_number => {
                format!("use a value in {}, or check that this one is in the right place", wanted.usual())
            }
            (_, Some(excess)) if wanted == Dim::NONE || excess == Dim::TIME => format!("divide {subject} by {excess}"),
            (Some(lack), _) => format!("multiply {subject} by {lack}, or check that it is the quantity you mean"),
            _ => format!("use a value in {}", wanted.usual()),
        }
    }

    /// Something for the protocol to evaluate.
    pub fn protocol_expr(&mut self, typed: &Typed) -> Checked<Expr> {
        match &typed.term {
            Term::Known(value) => Ok(Expr { kind: Arc::new(ExprKind::Constant(value.clone())), span: typed.span }),
            Term::Computed(expr) => Ok(Expr { kind: expr.kind.clone(), span: typed.span }),
            Term::Each(_) => {
                let message = "one value for all is needed here";
                let help = "compute it beforehand, in a `let` of the protocol or at top level";
                self.fail(typed.span, message, "this differs from element to element, or from step to step", help)
            }
            _ => self.wrong_type(typed, "a value", "use a number, a text, a group or a projection"),
        }
    }

    /// One number of a given dimension, for the protocol to evaluate.
    pub fn scalar(&mut self, typed: &Typed, dim: Dim, what: &str) -> Checked<Expr> {
        self.expect_dim(typed, dim, what)?;
        if self.quantity(typed)?.shape != Shape::Scalar {
            let help = "reduce it, as with `mean(...)`, or pick one entry with `[0]`";
            return self.wrong_type(typed, "a single number", help);
        }
        self.protocol_expr(typed)
    }

    /// One number of a given dimension, which must be known before anything runs.
    pub fn constant(&mut self, typed: &Typed, dim: Dim, what: &str) -> Checked<f64> {
        self.scalar(typed, dim, what)?;
        if let Some(number) = typed.number() {
            return Ok(number);
        }
        let help = "compute it from numbers and parameters alone";
        self.fail(typed.span, format!("{what} must be known before the run"), "this is not", help)
    }

    pub fn capture(&mut self, typed: &Typed, access: Access, arguments: Vec<Formula>) -> Checked<Formula> {
        let expr = self.protocol_expr(typed)?;
        self.captures.push(expr);
        Ok(Formula::new(Head::Capture(CaptureId(self.captures.len() - 1), access), arguments))
    }

    /// Numbers as a formula for the element at hand.
    pub fn formula(&mut self, typed: &Typed) -> Checked<Formula> {
        let access = match (&typed.term, self.quantity(typed)?.shape, &self.context.element) {
            (Term::Each(formula), ..) => return Ok(formula.clone()),
            (Term::Known(Value::Number(value)), ..) => return Ok(Formula::constant(*value)),
            (_, Shape::Scalar, _) => Access::Scalar,
            (_, Shape::Everyone | Shape::Neurons, Element::Neuron(..)) => Access::Neuron(Side::Own),
            (_, Shape::Everyone | Shape::Neurons, _) => {
                let help =
                    "say which end of the synapse is meant: `pre.x`, `post.member(group)` or `values[post.index]`";
                return self.wrong_type(typed, "a single number", help);
            }
            (_, Shape::List, _) | (_, Shape::Synapses, Element::Synapse { .. }) if self.context.takes_lists => {
                Access::InOrder
            }
            _ => {
                let help = "pick an entry, as in `list[index]` or `list[post.index]`";
                return self.wrong_type(typed, "a single number", help);
            }
        };
        self.capture(typed, access, Vec::new())
    }
}
