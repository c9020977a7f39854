//! The rule `near`: the space that its neurons lie in, and how many synapses it will make.

use super::parts::dotted_name;
use super::rules::Site;
use crate::base::{Diagnostic, Dim, Key, random};
use crate::check::{Call, Checked, Checker, Quantity, Reported, Scope, ScopeFrame, Typed, all};
use crate::ir::{Access, Formula, Group, Head, Leaf, Near, PopulationId, Reads, Side, Space, VariableId};
use crate::syntax::ast;

pub const NEAR_ARGUMENTS: [&str; 7] = ["by", "radius", "p", "wrap", "inputs", "autapses", "multapses"];

/// A sample of both groups is doubled until it holds so many close pairs, or has so many neurons of each.
const ENOUGH_PAIRS: usize = 1000;
const LARGEST_SAMPLE: usize = 4096;

/// A block's space, and its `distance` as the fields read it.
#[derive(Clone)]
pub struct Placed<'a> {
    space: Space,
    pub distance: Typed<'a>,
    /// Its coordinates as they are written, without spaces.
    axes: Vec<String>,
}

impl Placed<'_> {
    pub fn is_same_space(&self, other: &Placed) -> bool {
        self.axes == other.axes && self.space.periods == other.space.periods
    }
}

impl<'a> Checker<'a, '_> {
    /// The space of a call of `near`, for the synapses between two populations.
    pub(super) fn placed(&mut self, call: Call<'a, '_>, ends: [PopulationId; 2]) -> Checked<Placed<'a>> {
        let matched = self.match_arguments(call, &NEAR_ARGUMENTS, 3)?;
        let by = matched[0].map_or_else(|| self.missing(call, "by"), Ok)?;
        if !(1..=3).contains(&by.entries().len()) {
            return self.fail(
                by.span,
                "`by` takes one to three coordinates",
                "here",
                "name parameters of both groups, as in `by = [x, y]`",
            );
        }
        let mut dim = None;
        let coordinates = all(by.entries().iter().map(|axis| {
            let [source, target] = [(Side::Pre, ends[0]), (Side::Post, ends[1])].map(|(side, id)| {
                let value = self.coordinate(axis, call.scope, side, id)?;
                let first = *dim.get_or_insert(self.quantity(&value)?.declared_dim());
                self.expect_dim(&value, first, "each coordinate").and_then(|()| self.formula(&value))
            });
            Ok([source?, target?])
        }))?;
        let dim = dim.ok_or(Reported)?;
        let periods = matched[3].map_or(Ok(vec![f64::INFINITY; coordinates.len()]), |it| {
            self.periods(it, call.scope, dim, coordinates.len())
        })?;
        let space = Space { coordinates, periods };
        let axes = by.entries().iter().map(|axis| self.text(axis.span).replace(' ', "")).collect();
        Ok(Placed { axes, distance: Typed::each(space.distance(), Quantity::scalar(dim), call.span), space })
    }

    /// A parameter of one end's neurons, or an expression of their `index`.
    fn coordinate(
        &mut self,
        axis: &'a ast::Expr,
        scope: &Scope<'a>,
        side: Side,
        id: PopulationId,
    ) -> Checked<Typed<'a>> {
        let help = "name parameters of both groups, as in `by = [x, y]`, or compute places from `index`, as in `by = [index * 10 um]`";
        if let Some(text) = dotted_name(axis) {
            self.population_body(id)?;
            if !self.populations[id.0].has(&text) {
                let message = format!("`{}` has no parameter `{text}`", self.populations[id.0].name.text);
                return self.fail(axis.span, message, "needed as a coordinate", help);
            }
            let name = ast::Name { text, span: axis.span };
            return self.within(|it| it.is_parameter = true, |it| it.variable_of_end(side, id, &name, axis.span));
        }
        let index = Typed::each(Formula::leaf(Leaf::Index(side)), Quantity::PLAIN, axis.span);
        let value = self.expr(axis, &scope.with(ScopeFrame::Value("index", Ok(index))))?;
        if !self.formula(&value)?.reads_only(Reads::index(side)) {
            return self.fail(axis.span, "a coordinate may depend on `index` alone", "here", help);
        }
        Ok(value)
    }

    fn periods(&mut self, wrap: &'a ast::Expr, scope: &Scope<'a>, dim: Dim, axes: usize) -> Checked<Vec<f64>> {
        let mut periods = Vec::new();
        for entry in wrap.entries() {
            let value = self.for_all_synapses(entry, scope)?;
            for period in value.items().unwrap_or_else(|| vec![value]) {
                let is_open = period.number() == Some(f64::INFINITY);
                periods.push(if is_open { f64::INFINITY } else { self.constant(&period, dim, "`wrap`")? });
            }
        }
        if (periods.len() != 1 && periods.len() != axes) || !periods.iter().all(|&period| period > 0.0) {
            let error = Diagnostic::error("`wrap` needs a length above 0 for each coordinate").label(wrap.span, "here");
            return Err(self.report_if_taken(
                error.help("give one for all, or a list, with `inf` for an axis that does not close"),
            ));
        }
        Ok(periods.into_iter().cycle().take(axes).collect())
    }

    /// `matched` are the [`NEAR_ARGUMENTS`]. `ends` are the groups, at a first build.
    pub(super) fn near(
        &mut self,
        call: Call<'a, '_>,
        matched: &[Option<&'a ast::Expr>],
        sites: &[Site<'a>],
        ends: Option<&[Typed<'a>; 2]>,
    ) -> Checked<Near> {
        let placed = all(sites.iter().map(|site| site.space.clone().ok_or(Reported)?))?;
        let Some(radius) = matched[1] else { return self.missing(call, "radius") };
        let radius = self.for_all_synapses(radius, call.scope)?;
        let dim = self.quantity(&placed[0].distance)?.declared_dim();
        let reach = self.scalar(&radius, dim, "`radius`")?;
        if let Some(Err(error)) = radius.number().map(Space::check_radius) {
            return Err(self.report_if_taken(error.label(radius.span, "here")));
        }
        let inputs = matched[4].map(|count| self.counts_of(count, call.scope)).transpose()?;
        let chances = match matched[2] {
            Some(p) if inputs.is_some() => {
                self.field_formulas("p", p, sites, |it, p| it.expect_dim(p, Dim::NONE, "odds"))?
            }
            Some(p) => self.field_formulas("p", p, sites, |it, p| it.probability(p, "a probability"))?,
            None => vec![Formula::constant(1.0); sites.len()],
        };
        let distances = all(placed.iter().map(|it| self.formula(&it.distance)))?;
        let marked = |(chance, distance): (&Formula, &Formula)| {
            chance.rewrite(|it| (it.identity() == distance.identity()).then(|| Formula::leaf(Leaf::Distance)))
        };
        let chances = Vec::from_iter(chances.iter().zip(&distances).map(marked));
        let mut near = Near {
            spaces: placed.into_iter().map(|it| it.space).collect(),
            radius: reach,
            chances,
            inputs,
            expected: None,
        };
        if let (Some([sources, targets]), None) = (ends, &near.inputs)
            && let Some(groups) = sources.known_group().zip(targets.known_group())
        {
            near.expected = (0..sites.len()).map(|k| self.expected_synapses(&near, k, &sites[k], groups.into())).sum();
        }
        Ok(near)
    }

    /// A formula of a pair with its neurons' variables as they start. `None` if only the run can tell those.
    fn at_first(&self, formula: &Formula, site: &Site<'a>) -> Option<Formula> {
        let start = |side: Side, variable: VariableId| {
            let model = self.model_of(if side == Side::Pre { site.source } else { site.target })?;
            let mut values: Vec<Formula> = Vec::new();
            for declared in &model.variables[..=variable.0] {
                values.push(declared.initial.substitute_own(|other| values.get(other.0).cloned()));
            }
            let known = values.pop()?.transform(&mut |part| match part.head() {
                Head::Capture(id, Access::InOrder) => {
                    let list = self.captures[id.0].known().and_then(|list| list.as_slice().ok());
                    list.map_or(part, |list| Formula::per_neuron(list.into(), Side::Own))
                }
                _ => part,
            });
            Some(known.moved(Side::Own, side))
        };
        let known = formula
            .substitute(|leaf| if let Leaf::Variable(side, variable) = leaf { start(side, variable) } else { None });
        (!known.reads_any(Reads::CAPTURE | Reads::REMOTE | Reads::PRE | Reads::POST)).then_some(known)
    }

    /// From a sample of a block's pairs. Places that are drawn follow their law, though not with the run's numbers.
    fn expected_synapses(&self, near: &Near, block: usize, site: &Site<'a>, groups: [&Group; 2]) -> Option<f64> {
        let (space, reach) = (&near.spaces[block], Space::squared_reach(near.radius.known_number()?));
        let (chance, members) = (
            self.at_first(&near.chances[block], site)?,
            [groups[0].members(site.source), groups[1].members(site.target)],
        );
        let axes = |end: usize| {
            space.coordinates.iter().map(|axis| self.at_first(&axis[end], site)).collect::<Option<Vec<_>>>()
        };
        let (axes, streams) =
            ([axes(0)?, axes(1)?], [site.source, site.target].map(|id| Key::default().with(id.0 as u64)));
        let sample = |end: usize, size: usize| {
            let (all, key) = (members[end], Key::of("sample").with(end as u64));
            let pick = |k: usize| {
                if all.len() <= size {
                    all[k]
                } else {
                    all[(key.bits(random::address(k as u64)) % all.len() as u64) as usize]
                }
            };
            let place = |neuron: u32| {
                let along =
                    |axis: &Formula| axis.evaluate(&|_| neuron.into(), streams[end], random::address(neuron.into()));
                (neuron, [0, 1, 2].map(|k| axes[end].get(k).map_or(0.0, along)))
            };
            Vec::from_iter((0..size.min(all.len())).map(pick).map(place))
        };
        let mut size = 128;
        loop {
            let ([sources, targets], mut close) = ([sample(0, size), sample(1, size)], Vec::new());
            for (source, here) in &sources {
                let others = targets.iter().filter(|(target, _)| (site.source, source) != (site.target, target));
                let distances = others
                    .map(|(target, there)| (*source, *target, Space::squared_distance(&space.periods, here, there)));
                close.extend(distances.filter(|(.., squared)| *squared < reach));
            }
            if close.len() < ENOUGH_PAIRS && size < LARGEST_SAMPLE.min(members[0].len().max(members[1].len())) {
                size *= 2;
                continue;
            }
            let chances =
                Vec::from_iter(close.iter().step_by(close.len().div_ceil(2 * ENOUGH_PAIRS).max(1)).zip(0..).map(
                    |(&(source, target, squared), k)| {
                        let leaf = |leaf| match leaf {
                            Leaf::Distance => squared.sqrt(),
                            Leaf::Index(Side::Pre) => source.into(),
                            _ => f64::from(target),
                        };
                        chance.evaluate(&leaf, Key::default(), random::address(k))
                    },
                ));
            let scale =
                (members[0].len() as f64 * members[1].len() as f64) / (sources.len() * targets.len()).max(1) as f64;
            let expected = scale * close.len() as f64 * chances.iter().sum::<f64>() / chances.len().max(1) as f64;
            return expected.is_finite().then_some(expected);
        }
    }
}
