//! Neurons whose voltage runs off to infinity at a spike, as that of an exponential or a quadratic model does.
//!
//! Their equations are meant to hold only below the threshold. A method with several stages may look far beyond it
//! within one step, where the slopes are astronomical, and pass those on to variables that no reset puts right.

use super::evaluator::each_neuron;
use crate::base::{Diagnostic, Key, Op};
use crate::ir::{Formula, Leaf, Method, Population, Side, SpikeSource, VariableId};

/// Puts in the parameters of the moment.
type Specialise<'a> = &'a dyn Fn(&Formula) -> Formula;

/// For each variable with an upswing, the value at its threshold.
type Peaks = Vec<(VariableId, Formula)>;

/// The population as it is integrated, and the peaks that its spikes end at under the default method. An upswing that
/// a named method cannot take gets a warning.
pub(super) fn tamed(population: &Population, dt: f64, specialise: Specialise) -> (Population, Peaks, Vec<Diagnostic>) {
    let (mut tamed, mut peaks, mut warnings) = (population.clone(), Vec::new(), Vec::new());
    let SpikeSource::Threshold(threshold) = &mut tamed.source else { return (tamed, peaks, warnings) };
    for system in &mut tamed.model.systems {
        for k in 0..system.derivatives.len() {
            let is_capped =
                system.derivatives.iter().all(|(_, slope)| only_reads_capped(slope, system.derivatives[k].0));
            let (voltage, slope) = &mut system.derivatives[k];
            let voltage = *voltage;
            let Some(ceiling) = ceiling(threshold, voltage).filter(|_| population.resets(voltage)) else { continue };
            sharpen(slope, threshold, voltage, population.size, specialise);
            // A cap within an exponential keeps it from overflowing, but not from being astronomical.
            let (present, uncapped) = (specialise(slope), specialise(&without_caps(slope, voltage)));
            let growth =
                if uncapped.growth(voltage) == f64::INFINITY { f64::INFINITY } else { present.growth(voltage) };
            if system.is_default && growth >= 2.0 {
                peaks.push((voltage, specialise(&ceiling)));
            }
            if is_capped || growth < 2.0 || !matches!(system.method, Method::Rk2 | Method::Rk4 | Method::Heun) {
                continue;
            }
            if system.is_default {
                let capped = [(voltage, Formula::apply(Op::Min, [&Formula::own(voltage), &ceiling]))];
                for (_, slope) in system.derivatives.iter_mut() {
                    *slope = slope.after(&capped);
                }
            } else if growth.is_infinite() && steepness(slope, voltage, &ceiling, specialise) * dt > 1.0 {
                warnings.push(overshoots(population, voltage, system.method));
            }
        }
    }
    (tamed, peaks, warnings)
}

/// Whether a slope reads the voltage only as `min(voltage, cap)`, so that the model tames itself.
fn only_reads_capped(slope: &Formula, voltage: VariableId) -> bool {
    let rest = slope.rewrite(|part| match part.as_op() {
        Some((Op::Min, [own, cap] | [cap, own])) if own.is_own(voltage) => Some(cap.clone()),
        _ => None,
    });
    !rest.reads_own(voltage)
}

/// The slope without the `min`, `max` and `clip` that limit something which follows the voltage.
fn without_caps(slope: &Formula, voltage: VariableId) -> Formula {
    slope.transform(&mut |part| match part.as_op() {
        Some((Op::Min | Op::Max, [free, cap] | [cap, free])) if free.reads_own(voltage) && !cap.reads_own(voltage) => {
            free.clone()
        }
        _ => part,
    })
}

/// The value of `voltage` above which a threshold holds.
fn ceiling(threshold: &Formula, voltage: VariableId) -> Option<Formula> {
    let unless = |condition: &Formula, ceiling: Formula| condition.select(&ceiling, &Formula::constant(f64::INFINITY));
    match threshold.as_op()? {
        (Op::Less | Op::LessOrEqual, [low, high]) if high.is_own(voltage) && !low.reads_own(voltage) => {
            Some(low.clone())
        }
        (Op::Less | Op::LessOrEqual, [low, high]) => {
            let form = (high - low).affine(&[Leaf::Variable(Side::Own, voltage)])?;
            let rises = Formula::apply(Op::Less, [&Formula::constant(0.0), &form.slopes[0]]);
            (!rises.is(0.0)).then(|| unless(&rises, -&form.offset / &form.slopes[0]))
        }
        (Op::And, [a, other] | [other, a]) if !other.reads_own(voltage) => Some(unless(other, ceiling(a, voltage)?)),
        (op @ (Op::And | Op::Or), [a, b]) => {
            let ceilings = [a, b].into_iter().filter_map(|part| ceiling(part, voltage));
            ceilings.reduce(|a, b| Formula::apply(if op == Op::And { Op::Max } else { Op::Min }, [&a, &b]))
        }
        (Op::Not, [opposite]) => match opposite.as_op()? {
            (Op::Less | Op::LessOrEqual, [low, high]) => ceiling(&Formula::apply(Op::Less, [high, low]), voltage),
            _ => None,
        },
        _ => None,
    }
}

/// A formula's value for the first neuron, with all its state at 0.
fn typical(formula: &Formula, specialise: Specialise) -> f64 {
    specialise(formula).evaluate(&|_| 0.0, Key::default(), 0)
}

/// How fast the slope grows with the voltage, at the threshold.
fn steepness(slope: &Formula, voltage: VariableId, ceiling: &Formula, specialise: Specialise) -> f64 {
    let derivative = slope.derivative(Leaf::Variable(Side::Own, voltage));
    derivative.map_or(0.0, |derivative| typical(&derivative.after(&[(voltage, ceiling.clone())]), specialise))
}

/// As the width in an upswing `exp(excess / width)` shrinks to 0, the term vanishes while the excess is negative and
/// fires the neuron at once when it is positive. This makes it so for the neurons whose width is 0.
fn sharpen(slope: &mut Formula, threshold: &mut Formula, voltage: VariableId, size: u32, specialise: Specialise) {
    for term in slope.terms() {
        let Some((Op::Exp, [exponent])) = term.as_op() else { continue };
        let Some((Op::Divide, [excess, width])) = exponent.as_op() else { continue };
        let (present, zero) = (specialise(width), Formula::constant(0.0));
        let neurons = if present.as_constant().is_some() { 0..1 } else { 0..size };
        let has_zero = each_neuron(&present, neurons).is_some_and(|widths| widths.contains(&0.0));
        if has_zero && rises(excess, voltage, specialise) && lifts(slope, &term, width, specialise) {
            *slope = slope.rewrite(|part| (part.identity() == term.identity()).then(|| width.select(part, &zero)));
            let fires = width.select(&zero, &Formula::apply(Op::Less, [&zero, excess]));
            *threshold = Formula::apply(Op::Or, [threshold, &fires]);
        }
    }
}

/// Whether a formula rises with the voltage, below any cap that the model puts on that.
fn rises(formula: &Formula, voltage: VariableId, specialise: Specialise) -> bool {
    let far_below = [(voltage, Formula::constant(f64::MIN))];
    let derivative = formula.derivative(Leaf::Variable(Side::Own, voltage));
    derivative.is_some_and(|derivative| typical(&derivative.after(&far_below), specialise) > 0.0)
}

/// Whether a term adds to the slope while its width is above 0.
fn lifts(slope: &Formula, term: &Formula, width: &Formula, specialise: Specialise) -> bool {
    let (unknown, width) = (Leaf::Argument(0), width.fingerprint());
    let form = slope.rewrite(|part| match part.identity() == term.identity() {
        true => Some(Formula::leaf(unknown)),
        false => (part.fingerprint() == width).then(|| Formula::constant(1.0)),
    });
    form.derivative(unknown).is_some_and(|factor| typical(&factor, specialise) > 0.0)
}

fn overshoots(population: &Population, voltage: VariableId, method: Method) -> Diagnostic {
    let (name, method) = (&population.model.variables[voltage.0].name, method.name());
    Diagnostic::warning(format!(
        "`{method}` follows the upswing of `{}.{name}` far past the threshold",
        population.name
    ))
    .label(population.span, format!("`{name}` grows exponentially in this population"))
    .help(format!("remove the `method` line, or write `min({name}, threshold)` for `{name}` in the equations"))
}

/// The state after a step, with each voltage that has crossed the threshold cut back to its peak. Handlers and the reset
/// read the voltage of a spike, which must not be wherever the step has ended.
pub(super) fn ended_at_peaks(
    next: &[(VariableId, Formula)],
    peaks: &[(VariableId, Formula)],
    threshold: Option<&Formula>,
) -> Vec<(VariableId, Formula)> {
    let mut ended = next.to_vec();
    for (variable, value) in &mut ended {
        if let Some(((_, peak), fires)) = peaks.iter().find(|(other, _)| other == variable).zip(threshold) {
            *value = fires.select(&Formula::apply(Op::Min, [value, &peak.after(next)]), value);
        }
    }
    ended
}
