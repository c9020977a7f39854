//! Moves work out of the loop over pairs: what depends on one of the two neurons alone is computed once for it.

use super::dependence::Dependences;
use super::hoist::place;
use crate::base::{Key, Op};
use crate::ir::{Formula, Leaf, Reads, Rewriter, Side};

const SIDES: [Side; 2] = [Side::Pre, Side::Post];

fn belongs_to(formula: &Formula, side: Side) -> bool {
    formula.reads_only(Reads::variable(side) | Reads::index(side) | Reads::TIME)
}

/// A formula as the sum of a part of the source and a part of the target.
fn split(formula: &Formula) -> Option<[Formula; 2]> {
    let zero = || Formula::constant(0.0);
    if belongs_to(formula, Side::Pre) {
        return Some([formula.clone(), zero()]);
    } else if belongs_to(formula, Side::Post) {
        return Some([zero(), formula.clone()]);
    }
    let is_shared = |factor: &Formula| factor.reads_only(Reads::TIME);
    match formula.as_op()? {
        (Op::Add, [a, b]) => split(a).zip(split(b)).map(|([a, b], [c, d])| [a + c, b + d]),
        (Op::Subtract, [a, b]) => split(a).zip(split(b)).map(|([a, b], [c, d])| [a - c, b - d]),
        (Op::Negate, [a]) => Some(split(a)?.map(|part| -&part)),
        (Op::Multiply, [factor, a] | [a, factor]) if is_shared(factor) => Some(split(a)?.map(|part| part * factor)),
        (Op::Divide, [a, divisor]) if is_shared(divisor) => Some(split(a)?.map(|part| part / divisor)),
        _ => None,
    }
}

/// Writes the sine or cosine of a sum over both neurons as products of each one's own. The like rule for `exp` is not
/// used, since its factors can overflow where their product would not.
///
/// The products are off by a rounding error of 1, not of the result, and may just exceed 1. So an angle stays whole under
/// anything that would magnify that, such as a root, a comparison, or a division by something of the pair.
pub(super) fn expand_angles(formula: &Formula) -> Formula {
    formula.rewrite(|part| match part.as_op() {
        Some((op @ (Op::Sin | Op::Cos), [angle])) => Some(expanded(op, angle).unwrap_or_else(|| part.clone())),
        Some((
            Op::Add | Op::Subtract | Op::Negate | Op::Abs | Op::Min | Op::Max | Op::Exp | Op::Tanh | Op::AtStart,
            _,
        )) => None,
        Some((Op::Multiply | Op::Divide, _)) if !divides_by_a_pair(part) => None,
        _ => Some(part.clone()),
    })
}

fn is_of_one_neuron(formula: &Formula) -> bool {
    SIDES.iter().any(|&side| belongs_to(formula, side))
}

fn divides_by_a_pair(formula: &Formula) -> bool {
    let mut divides = false;
    formula.walk(&mut |part| {
        if let Some((Op::Divide, [_, below]) | (Op::Power, [below, _])) = part.as_op() {
            divides |= below.reads_any(Reads::PRE) && below.reads_any(Reads::POST);
        }
    });
    divides
}

fn expanded(op: Op, angle: &Formula) -> Option<Formula> {
    let parts = split(angle).filter(|_| !is_of_one_neuron(angle))?;
    let [[sin_a, cos_a], [sin_b, cos_b]] = parts.map(|x| [Op::Sin, Op::Cos].map(|op| Formula::apply(op, [&x])));
    Some(if op == Op::Sin { sin_a * cos_b + cos_a * sin_b } else { cos_a * cos_b - sin_a * sin_b })
}

/// The formulas for each synapse, and those of the columns that they read of sources and of targets.
pub(super) fn separate(formulas: &[Formula], dependences: &mut Dependences) -> (Vec<Formula>, [Vec<Formula>; 2]) {
    let mut columns: [Vec<(Key, Formula)>; 2] = Default::default();
    let mut rewriter = Rewriter::new(|part: &Formula| {
        let end = dependences.of(part).end().filter(|_| part.as_leaf().is_none())? as usize;
        Some(Formula::leaf(Leaf::PerNeuron(SIDES[end], place(&mut columns[end], part, || part.clone()))))
    });
    let formulas = formulas.iter().map(|formula| rewriter.rewrite(formula)).collect();
    drop(rewriter);
    (formulas, columns.map(|list| list.into_iter().map(|(_, formula)| formula).collect()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::VariableId;

    #[test]
    fn no_sine_is_left_for_the_pairs() {
        let [pre, post] = SIDES.map(|side| Formula::leaf(Leaf::Variable(side, VariableId(0))));
        let read = |leaf| if matches!(leaf, Leaf::Variable(Side::Pre, _)) { 0.7 } else { -2.1 };
        for (op, angle) in
            [(Op::Sin, &pre - &post), (Op::Cos, (&post - &pre + 0.3) * 2.0), (Op::Sin, -&(&pre + &post) / 3.0)]
        {
            let whole = Formula::apply(op, [&angle]);
            let expanded = expand_angles(&whole);
            assert!(
                (expanded.evaluate(&read, Key::default(), 0) - whole.evaluate(&read, Key::default(), 0)).abs() < 1e-15
            );
            let (formulas, ends) = separate(&[expanded], &mut Dependences::new(&Default::default()));
            assert!(formulas[0].leaves().iter().all(|leaf| matches!(leaf, Leaf::PerNeuron(..))));
            assert_eq!(ends.map(|columns| columns.len()), [2, 2]);
        }
        let (difference, sine) = (&pre - &post, |angle: &Formula| Formula::apply(Op::Sin, [angle]));
        for delicate in
            [sine(&(&pre * &post)), sine(&difference) / &difference, Formula::apply(Op::Sqrt, [&sine(&difference)])]
        {
            assert_eq!(expand_angles(&delicate).identity(), delicate.identity());
        }
    }
}
