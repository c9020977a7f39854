//! Trees, and the voltage that a `cable` line spreads over one.

use std::sync::Arc;

use super::equations::Equation;
use crate::base::{Diagnostic, Dim, Span, show_number, suggest};
use crate::check::{Call, Checked, Checker, Element, Quantity, Shape, Term, Type, Typed, all};
use crate::data::read_swc;
use crate::ir::{
    Cable, Compartment, Formula, Head, Joint, Leaf, Method, Noise, Role, Side, System, Tree, Value, checked_length,
};
use crate::syntax::ast::{self, MemberKind};

/// The unit of SWC files, which is also the one that lengths are held in.
const MICROMETRE: f64 = 1.0;

type Measure = fn(&Tree) -> Vec<f64>;

/// What `shape.name` gives for each compartment. A model with a `cable` can read the first two.
pub const TREE_LISTS: [(&str, Dim, Measure); 10] = [
    ("area", Dim::AREA, |tree| tree.each(Compartment::area)),
    ("distance", Dim::LENGTH, Tree::distances),
    ("parent", Dim::NONE, |tree| tree.each(|it| it.joint.map_or(-1.0, |joint| joint.parent.into()))),
    ("length", Dim::LENGTH, |tree| tree.each(|it| it.length)),
    ("diameter", Dim::LENGTH, |tree| tree.each(Compartment::diameter)),
    ("cell", Dim::NONE, Tree::cells),
    ("type", Dim::NONE, |tree| tree.each(|it| it.section)),
    ("x", Dim::LENGTH, |tree| tree.each(|it| it.place[0])),
    ("y", Dim::LENGTH, |tree| tree.each(|it| it.place[1])),
    ("z", Dim::LENGTH, |tree| tree.each(|it| it.place[2])),
];

/// The arguments of `tree` for one compartment.
struct Given {
    parent: f64,
    length: f64,
    diameter: f64,
    is_sphere: bool,
}

impl Given {
    /// The error is the place of the argument at fault, what is wrong, and the fix.
    fn compartment(&self, k: usize) -> Result<Compartment, (usize, String, &'static str)> {
        let &Given { parent, length, diameter, is_sphere } = self;
        if parent != -1.0 && (!(0.0..k as f64).contains(&parent) || parent.fract() != 0.0) {
            let help = "a parent is the index of an earlier compartment, which rules out a cycle, or -1 for a root";
            return Err((0, format!("compartment {k} cannot have the parent {}", show_number(parent)), help));
        }
        let is_sphere = is_sphere && parent == -1.0;
        for (place, name, size) in
            [(1, "length", if is_sphere { diameter } else { length }), (2, "diameter", diameter)].into_iter().rev()
        {
            if !(size > 0.0 && size.is_finite()) {
                return Err((
                    place,
                    format!("compartment {k} cannot have a {name} of {}", Dim::LENGTH.show(size)),
                    "give each a size above 0",
                ));
            }
        }
        let joint = (parent >= 0.0).then_some(Joint { parent: parent as u32, is_near_end: false });
        Ok(Compartment {
            joint,
            length: if is_sphere { diameter } else { length },
            diameters: [diameter; 2],
            is_sphere,
            place: [f64::NAN; 3],
            ..Compartment::default()
        })
    }
}

impl<'a> Checker<'a, '_> {
    pub fn tree(&mut self, call: Call<'a, '_>) -> Checked<Typed<'a>> {
        let ([parent, length, diameter], [sphere, copies, area, near_half, far_half]) = self.arguments(
            call,
            ["parent", "length", "diameter"],
            ["sphere", "copies", "area", "near_half", "far_half"],
        )?;
        let given = [parent, length, diameter, sphere.unwrap_or(Typed::constant(0.0, Dim::NONE, call.span))];
        let dims =
            [("`parent`", Dim::NONE), ("`length`", Dim::LENGTH), ("`diameter`", Dim::LENGTH), ("`sphere`", Dim::NONE)];
        let lists = all(given.iter().zip(dims).map(|(value, (name, dim))| {
            self.expect_dim(value, dim, name)?;
            let known = value.value().and_then(|list| list.as_slice().ok());
            known.map_or_else(
                || {
                    self.wrong_type(
                        value,
                        "a value that is known before the run",
                        "compute it from numbers and parameters alone",
                    )
                },
                Ok,
            )
        }))?;
        let size = given.iter().find_map(|value| value.value()?.length()).unwrap_or(1);
        if let Some(k) = (0..lists.len())
            .find(|&k| given[k].value().and_then(Value::length).is_some_and(|own| own != size || own == 0))
        {
            let error = Diagnostic::error(format!("this list has {} values, for {size} compartments", lists[k].len()))
                .label(given[k].span, "here");
            return Err(
                self.report_if_taken(error.help("give one value for each compartment, or a single value for all"))
            );
        }
        let compartments = (0..size).map(|k| {
            let [parent, length, diameter, sphere] = [0, 1, 2, 3].map(|list| lists[list][k % lists[list].len()]);
            if sphere != 0.0 && parent != -1.0 && lists[3].len() > 1 {
                return Err((
                    3,
                    format!("compartment {k} is no root, so it cannot be a sphere"),
                    "write `sphere = true` to make each root one",
                ));
            }
            Given { parent, length, diameter, is_sphere: sphere != 0.0 }.compartment(k)
        });
        match compartments.collect() {
            Ok(compartments) => {
                let mut tree = Tree { compartments };
                let area = self.stated(area, ("`area`", Dim::AREA), size)?;
                let near = self.stated(near_half, ("`near_half`", Dim::PER_LENGTH), size)?;
                let far = self.stated(far_half, ("`far_half`", Dim::PER_LENGTH), size)?;
                for (k, compartment) in tree.compartments.iter_mut().enumerate() {
                    (compartment.stated_area, compartment.stated_halves) = (area[k], [near[k], far[k]]);
                }
                self.copied(&tree, copies, call.span)
            }
            Err((place, message, help)) => {
                Err(self.report_if_taken(Diagnostic::error(message).label(given[place].span, "here").help(help)))
            }
        }
    }

    /// For each of so many compartments, its entry of an argument of `tree` that may be left out.
    fn stated(&mut self, given: Option<Typed<'a>>, (name, dim): (&str, Dim), size: usize) -> Checked<Vec<Option<f64>>> {
        let Some(given) = given else { return Ok(vec![None; size]) };
        self.expect_dim(&given, dim, name)?;
        let is_sound = |values: &&[f64]| {
            given.value().and_then(Value::length).is_none_or(|length| length == size)
                && values.iter().all(|value| *value > 0.0 && value.is_finite())
        };
        let Some(values) = given.value().and_then(|list| list.as_slice().ok()).filter(is_sound) else {
            let error = Diagnostic::error(format!("{name} needs a number above 0 for each of the {size} compartments"));
            let help = "give one for each or a single one for all, from numbers and parameters alone";
            return Err(self.report_if_taken(error.label(given.span, "here").help(help)));
        };
        Ok(values.iter().copied().map(Some).cycle().take(size).collect())
    }

    pub fn morphology(&mut self, call: Call<'a, '_>) -> Checked<Typed<'a>> {
        let ([path], [copies, unit, source]) = self.arguments(call, ["path"], ["copies", "unit", "source"])?;
        let length = unit.as_ref().map_or(Ok(MICROMETRE), |unit| self.constant(unit, Dim::LENGTH, "`unit`"))?;
        if let Some(unit) = unit.filter(|_| !(length > 0.0 && length.is_finite())) {
            return self.fail(unit.span, "a unit must be above 0", "here", "give one such as `1 nm`");
        }
        let file = self.data_file(&path, source.as_ref(), call)?;
        let tree = self.program.data.text(&file).and_then(|text| read_swc(&file.shown(), &text, length));
        let tree = tree.map_err(|error| self.report_if_taken(error.at(call.span)))?;
        self.copied(&tree, copies, call.span)
    }

    fn copied(&mut self, tree: &Tree, copies: Option<Typed<'a>>, span: Span) -> Checked<Typed<'a>> {
        let copies = copies.map_or(Ok(1), |copies| self.whole_number(&copies, "a number of copies"))?;
        checked_length(copies as f64 * tree.compartments.len() as f64)
            .map_err(|error| self.report_if_taken(error.at(span)))?;
        Ok(Typed { term: Term::Tree(Arc::new(tree.repeated(copies as usize))), ty: Type::Tree, span })
    }

    pub fn list_of_tree(&mut self, tree: &Tree, name: &ast::Name, span: Span) -> Checked<Typed<'a>> {
        let Some((_, dim, measure)) = TREE_LISTS.iter().find(|(own, ..)| *own == name.text) else {
            let help = suggest(&name.text, TREE_LISTS.map(|(own, ..)| own));
            return self.fail(name.span, format!("a tree has no `.{}`", name.text), "unknown", help);
        };
        Ok(Typed::known(Value::numbers(measure(tree)), Type::numbers(*dim, Shape::List), span))
    }

    /// The tree of the population that is being built. A model that no population uses gets one compartment.
    fn own_tree(&mut self, used_at: Span) -> Checked<Arc<Tree>> {
        let Element::Neuron(id, Some(_)) = self.context.element else {
            return Ok(Arc::new(Tree {
                compartments: vec![Compartment { length: 1.0, diameters: [1.0; 2], ..Compartment::default() }],
            }));
        };
        let Some(tree) = self.populations[id.0].tree.clone() else {
            let help = "put a tree before `of`, as in `tree(parent = (0..10) - 1, length = 50 um, diameter = 2 um)`";
            return self.fail(used_at, "a model with a `cable` needs a tree of compartments", "has a `cable`", help);
        };
        Ok(tree)
    }

    /// One of the [`TREE_LISTS`], as a model reads it.
    pub(super) fn geometry(&mut self, instance: usize, list: usize, span: Span) -> Checked<Typed<'a>> {
        let ((_, dim, measure), tree) = (TREE_LISTS[list], self.own_tree(self.instances[instance].used.span)?);
        Ok(Typed::each(Formula::per_neuron(measure(&tree).into(), Side::Own), Quantity::scalar(dim), span))
    }

    /// Takes the equation of a neuron's cable out of the rest, if it has one, and adds it to the builder.
    pub(super) fn cable(&mut self, root: usize, equations: &mut Vec<Equation>, noises: &[Noise]) -> Checked<()> {
        let lines = self.lines(root).into_iter().filter_map(|(instance, line)| match &line.kind {
            MemberKind::Cable(variable, resistivity) => Some((instance, variable, resistivity)),
            _ => None,
        });
        let (instance, variable, resistivity) = match Vec::from_iter(lines)[..] {
            [(_, first, _), (_, second, _), ..] => {
                return self.twice("a neuron has one `cable`".into(), [first.span, second.span], "keep one");
            }
            [line] if self.instances[root].used.kind == ast::ModelKind::Neuron => line,
            _ => return Ok(()),
        };
        let (name, builder) = (self.text(variable.span), self.instances[root].builder);
        let (voltage, dim) = self.state_of(instance, &name, variable.span)?;
        self.expect_dim(&Typed::constant(1.0, dim, variable.span), Dim::VOLTAGE, "the variable of a cable")?;
        let place = equations.iter().position(|equation| equation.variable == voltage);
        let equation = match place.map(|place| equations.remove(place)) {
            Some(equation) if equation.factor_dim == Dim::SPECIFIC_CAPACITANCE => equation,
            other => {
                let help = format!("write `1 uF / cm^2 * d{name}/dt = ...`, and divide currents by `area`");
                let message = format!("a cable needs an equation for `{name}` whose factor is a capacitance per area");
                return self.fail(other.map_or(variable.span, |equation| equation.span), message, "here", help);
            }
        };
        let (tree, resistivity) = self.live(instance, "cable", Some("a resistivity"), |checker, scope| {
            Ok((
                checker.own_tree(checker.instances[root].used.span)?,
                checker.resistivity(resistivity, scope, builder)?,
            ))
        })?;
        let current = self.membrane_current(&equation, noises)?;
        let model = &mut self.builders[builder].model;
        let [load, drive, is_free] = ["membrane conductance", "membrane current", "recovery"].map(|part| {
            model.add_hidden(format!("{part} of {name}"), Role::Scratch, Dim::NONE, Formula::constant(0.0))
        });
        let derivatives = vec![(voltage, equation.slope)];
        model.systems.push(System {
            method: Method::BackwardEuler,
            is_default: false,
            derivatives,
            noises: noises.to_vec(),
        });
        self.builders[builder].cable =
            Some(Cable { tree, voltage, capacitance: equation.factor, current, resistivity, load, drive, is_free });
        Ok(())
    }

    fn resistivity(
        &mut self,
        expr: &'a ast::Expr,
        scope: &crate::check::Scope<'a>,
        builder: usize,
    ) -> Checked<Formula> {
        let value = self.expr(expr, scope)?;
        self.expect_dim(&value, Dim::RESISTIVITY, "a resistivity, such as `100 ohm * cm`,")?;
        let formula = self.noiseless(&value)?;
        let variables = &self.builders[builder].model.variables;
        let changes = |leaf: Leaf| match leaf {
            Leaf::Variable(_, variable) => variables[variable.0].role != Role::Parameter,
            other => other == Leaf::Time,
        };
        if formula.leaves().into_iter().any(changes) {
            return self.fail(
                value.span,
                "the resistivity of a cable cannot change from step to step",
                "here",
                "use a constant or a parameter",
            );
        } else if self.initial_constant(builder, &formula).is_some_and(|constant| constant <= 0.0) {
            let error = Diagnostic::error("a resistivity must be above 0").label(value.span, "here");
            return Err(self.report_if_taken(error.help("give one such as `100 ohm * cm`")));
        }
        Ok(formula)
    }

    /// The right side of a cable's equation, in which each noise is a number that is drawn for the step, in Itô's sense.
    fn membrane_current(&mut self, equation: &Equation, noises: &[Noise]) -> Checked<Formula> {
        let (sources, dt) = (Vec::from_iter((0..noises.len()).map(Leaf::Noise)), self.grid()?.dt);
        let form = equation.right.affine(&sources).ok_or(crate::check::Reported)?;
        let mut current = form.offset;
        for (noise, amplitude) in noises.iter().zip(form.slopes).filter(|(_, amplitude)| !amplitude.is(0.0)) {
            if noise.is_stratonovich {
                let help = "write `noise xi ito`, or move the noise to the equation of a conductance";
                return self.fail(equation.span, "a cable's equation cannot take Stratonovich noise", "here", help);
            }
            current = current + amplitude.at_start() * Formula::new(Head::Normal(noise.key), Vec::new()) / dt.sqrt();
        }
        if current.derivative(Leaf::Variable(Side::Own, equation.variable)).is_none() {
            let help = "write it with elementary functions";
            return self.fail(
                equation.span,
                "this membrane current cannot be differentiated by the voltage",
                "here",
                help,
            );
        }
        Ok(current)
    }
}
