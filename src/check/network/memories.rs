//! Activity patterns, and the rules that store them in a projection.

use super::rules::Site;
use crate::base::{Diagnostic, Dim, Key, Span, show_number};
use crate::check::{Call, Checked, Checker, Element, Type, Typed, check_all};
use crate::ir::{Expr, ExprKind, Formula, Function, Head, Hebbian, Pattern, ProjectionId, Rule, rank_key};
use crate::syntax::ast;

/// Patterns are held as lists of their members, and a rule holds a bit for each pattern and neuron.
const MOST_MARKS: f64 = 1e10;
/// Beyond this skew of the scores, log-normal weights come out larger than asked by about a quarter.
const MOST_SKEW: f64 = 0.5;

#[derive(Clone, Copy)]
pub struct PatternLaw {
    coding: f64,
    count: Option<f64>,
}

impl<'a> Checker<'a, '_> {
    pub fn patterns(&mut self, call: Call<'a, '_>) -> Checked<Typed<'a>> {
        let arguments = |checker: &mut Self| checker.arguments(call, ["group", "count", "coding"], []);
        let ([group, count, coding], []) = self.within(|context| context.element = Element::None, arguments)?;
        let (neurons, coding) = (self.neurons(&group), self.coding(&coding));
        if count.number().is_some() {
            let marks =
                self.whole_number(&count, "`count`")? as f64 * group.known_group().map_or(1, |g| g.len()) as f64;
            if marks > MOST_MARKS {
                let message = format!("these patterns would hold {marks:.1e} marks, and the limit is {MOST_MARKS:.0e}");
                return self.fail(count.span, message, "too many", "store fewer patterns, or use fewer neurons");
            }
        }
        let (count, key) = (self.scalar(&count, Dim::NONE, "`count`")?, self.next_draw(call.span)?);
        let kind = ExprKind::Patterns { group: self.protocol_expr(&group)?, count, coding: coding?, key };
        Ok(Typed::computed(kind, Type::Group(neurons?).list_of(), call.span))
    }

    pub fn coding(&mut self, coding: &Typed<'a>) -> Checked<f64> {
        self.probability(coding, "`coding`")?;
        let chance = self.constant(coding, Dim::NONE, "`coding`")?;
        if chance == 0.0 || chance == 1.0 {
            let error =
                Diagnostic::error(format!("with a `coding` of {}, all patterns are alike", show_number(chance)));
            let help = "it is the chance that a pattern marks a neuron, such as 0.1";
            return Err(self.report_if_taken(error.label(coding.span, "here").help(help)));
        }
        Ok(chance)
    }

    /// The law of the `patterns` call that a list comes from, if it comes from one.
    pub fn pattern_law(&self, list: &Expr) -> Option<PatternLaw> {
        match &*list.kind {
            ExprKind::Patterns { coding, count, .. } => {
                Some(PatternLaw { coding: *coding, count: count.known_number() })
            }
            ExprKind::Slot(slot) => self.pattern_laws.get(&slot.0).copied(),
            ExprKind::Call(Function::Index, arguments) => {
                self.pattern_law(&arguments[0]).map(|law| PatternLaw { count: None, ..law })
            }
            _ => None,
        }
    }

    /// The rule takes its scores to be normal, which those of a few sparse patterns are far from.
    fn warn_of_few_patterns(&mut self, patterns: &Expr, span: Span) {
        let Some(PatternLaw { coding, count: Some(count) }) = self.pattern_law(patterns) else { return };
        let asymmetry = (1.0 - 2.0 * coding).powi(2) / (coding * (1.0 - coding));
        let enough = (2.0 * (asymmetry / MOST_SKEW).powi(2)).ceil();
        if count < enough {
            let warning =
                Diagnostic::warning("so few patterns give other synapses and weights than `p` and `rank` say");
            let help = format!("at this coding level the scores are about normal from {enough} patterns on");
            self.report_if_taken(warning.label(span, format!("{count} patterns")).help(help));
        }
    }

    pub fn hebbian(
        &mut self,
        call: Call<'a, '_>,
        [patterns, p]: [&'a ast::Expr; 2],
        coding: Option<&'a ast::Expr>,
        sites: &[Site<'a>],
    ) -> Checked<Hebbian> {
        let [list, p] = [patterns, p].map(|argument| self.for_all_synapses(argument, call.scope));
        let (list, p) = (list?, p?);
        let p = self.probability(&p, "a probability").and_then(|()| self.scalar(&p, Dim::NONE, "a probability"));
        self.ensure_marked(&list, sites)?;
        let patterns = self.protocol_expr(&list)?;
        let coding = self.rule_coding(call, &patterns, coding)?;
        self.warn_of_few_patterns(&patterns, list.span);
        let key = Key::of("coins").with(self.settings()?.seed);
        Ok(Hebbian { patterns, coding, p: p?, is_anti: call.name == "anti_hebbian", key })
    }

    fn rule_coding(&mut self, call: Call<'a, '_>, patterns: &Expr, given: Option<&'a ast::Expr>) -> Checked<f64> {
        match (given, self.pattern_law(patterns)) {
            (Some(given), _) => self.for_all_synapses(given, call.scope).and_then(|coding| self.coding(&coding)),
            (None, Some(law)) => Ok(law.coding),
            (None, None) => {
                let message = format!("`{}` needs the coding level of these groups", call.name);
                let help = "add `coding = ...`, the share of neurons that a pattern marks";
                self.fail(patterns.span, message, "not made by `patterns`", help)
            }
        }
    }

    /// A neuron that no pattern can mark would get scores of the wrong spread, and so too few synapses or too many.
    fn ensure_marked(&mut self, list: &Typed<'a>, sites: &[Site<'a>]) -> Checked<()> {
        let Some(Type::Group(marked)) = list.ty.element() else {
            let help = "make one with `let memories = patterns(E + I, count = 1000, coding = 0.1)`";
            return self.wrong_type(list, "a list of groups", help);
        };
        let ends = sites.iter().flat_map(|site| [site.source, site.target]);
        check_all(ends.filter(|id| !marked.contains(id)).map(|id| {
            let name = &self.populations[id.0].name.text;
            let help = format!("draw the patterns over both ends of the projection, `{name}` included");
            self.fail::<()>(list.span, format!("these patterns mark no neuron of `{name}`"), "here", help)
        }))
    }

    pub fn is_hebbian(&mut self, id: ProjectionId) -> Checked<bool> {
        let body = self.projection_body(id)?;
        let rule = self.projections[id.0].new_rule.as_ref().or(body.projection.wiring.rule.as_ref());
        Ok(matches!(rule, Some(Rule { pattern: Pattern::Hebbian(_), .. })))
    }

    /// A synapse's rank is known only while it is made. Later, `rank` would silently be a uniform draw.
    pub fn refuse_late_rank(&mut self, id: ProjectionId, formulas: &[Formula], span: Span) -> Checked<()> {
        let mut reads_rank = false;
        for formula in formulas {
            formula.walk(&mut |part| reads_rank |= matches!(part.head(), Head::Uniform(key) if *key == rank_key()));
        }
        if reads_rank && self.is_hebbian(id)? {
            let help = "use `rewire P { w = ... }` or `rewire P { where = ... }`, which make the same synapses again";
            return self.fail(span, "a Hebbian synapse has its `rank` only while it is made", "used here", help);
        }
        Ok(())
    }
}
