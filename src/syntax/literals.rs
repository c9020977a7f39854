//! Reads numbers, the units that follow them, and quoted text.

use super::ast::{Expr, ExprKind, UnitSuffix};
use super::builder::{Builder, Built};
use super::grammar::{Node, Rule, child};
use crate::base::Diagnostic;
use num_rational::Ratio;

impl Builder<'_> {
    pub fn quantity(&self, node: &Node) -> Built<ExprKind> {
        let number = self.part(node, Rule::number)?;
        let value = number.as_str().replace('_', "").replace('−', "-").parse::<f64>();
        let value = value.ok().filter(|value| value.is_finite()).ok_or_else(|| {
            Diagnostic::error("this number is too large")
                .label(self.span(&number), "beyond the range of a double")
                .help("use a number below 1.8e308")
        })?;
        let Some(name) = child(node, Rule::unit_name).or_else(|| child(node, Rule::percent)) else {
            return Ok(ExprKind::Number(value, None));
        };
        let power = child(node, Rule::unit_power).map_or(Ok((1, 1)), |power| self.unit_power(&power))?;
        Ok(ExprKind::Number(value, Some(UnitSuffix { name: self.word(&name), power })))
    }

    fn unit_power(&self, node: &Node) -> Built<(i32, i32)> {
        fraction(node.as_str()).ok_or_else(|| {
            Diagnostic::error("a unit cannot have this power")
                .label(self.span(node), "not a simple fraction")
                .help("write a small whole number or fraction, as in `mV^2` or `s^(-1/2)`")
        })
    }

    /// The unit among the parts of `node`. A lone `%` is read as `1 %`.
    pub fn unit(&self, node: &Node) -> Built<Expr> {
        let Some(percent) = child(node, Rule::percent) else { return self.value(node, 0) };
        let suffix = UnitSuffix { name: self.word(&percent), power: (1, 1) };
        Ok(Expr { kind: ExprKind::Number(1.0, Some(suffix)), span: self.span(&percent) })
    }

    pub fn unit_clause(&self, node: &Node, clause: Rule) -> Built<Option<Expr>> {
        child(node, clause).map(|clause| self.unit(&clause)).transpose()
    }
}

/// The power in `^2`, `^-0.5` or `^(1/2)`, in lowest terms.
fn fraction(power: &str) -> Option<(i32, i32)> {
    let mut power = power.replace('−', "-");
    power.retain(|letter| letter.is_ascii_digit() || "-./".contains(letter));
    let (above, below) = power.split_once('/').unwrap_or((&power, "1"));
    let decimals = above.split_once('.').map_or(0, |(_, decimals)| decimals.len());
    let numerator: i32 = above.replace('.', "").parse().ok()?;
    let denominator = below.parse::<i32>().ok()?.checked_mul(10_i32.checked_pow(decimals.try_into().ok()?)?)?;
    (denominator > 0 && numerator != i32::MIN).then(|| Ratio::new(numerator, denominator).into_raw())
}

/// The text between the quotes. Only `\"` and `\\` are escapes, so that most Windows paths can be pasted in.
pub fn unquote(quoted: &str) -> String {
    let inside = quoted.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(quoted);
    let mut letters = inside.chars().peekable();
    let mut text = String::new();
    while let Some(letter) = letters.next() {
        text.push(letters.next_if(|&next| letter == '\\' && matches!(next, '"' | '\\')).unwrap_or(letter));
    }
    text
}
