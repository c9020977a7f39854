//! Decides what stands between each token and the one before it on its line.

use crate::base::{Span, Unit};
use crate::syntax::{Kind, Piece, Pieces, Role};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gap {
    pub is_spaced: bool,
    /// It is as the author left it, and must not be padded.
    pub is_kept: bool,
}

/// The gap before each piece.
pub fn gaps(pieces: &Pieces, quoted: &[Span]) -> Vec<Gap> {
    let all = &pieces.all;
    let is_spaced = |k: usize| k > 0 && is_spaced(all, k, pieces.signs.binary_search(&(k - 1)).is_ok());
    let mut gaps: Vec<Gap> = (0..all.len()).map(|k| Gap { is_spaced: is_spaced(k), is_kept: false }).collect();
    let within = |passage: &Span| {
        let first = all.partition_point(|piece| piece.span.start <= passage.start);
        first..all.partition_point(|piece| piece.span.start < passage.end)
    };
    for k in quoted.iter().flat_map(within).chain(after_doubtful_commas(all)) {
        // A quotation leaves a comment out only if a plain space comes before it.
        let is_spaced = if all[k].kind == Kind::Comment { all[k].gap.ends_with(' ') } else { !all[k].gap.is_empty() };
        gaps[k] = Gap { is_spaced, is_kept: true };
    }
    gaps
}

fn is_spaced(all: &[Piece], k: usize, follows_sign: bool) -> bool {
    let (before, piece) = (&all[k - 1], &all[k]);
    let is_tight = follows_sign
        || matches!(piece.role, Role::Postfix | Role::Inner)
        || (before.role == Role::Inner && before.text == "/")
        || matches!(before.text, "(" | "[" | "." | ".." | "^")
        || matches!(piece.text, ")" | "]" | "." | ".." | "^" | "," | ";" | ":")
        || is_within_a_unit(&all[k - 1..])
        || is_within_a_unit(&all[k..]);
    let would_fuse = ['.', '+'].iter().any(|&mark| before.text.ends_with(mark) && piece.text.starts_with(mark));
    !is_tight || would_fuse || piece.kind == Kind::Comment
}

/// Whether the pieces start with the `/` of `1 mS/cm^2`. Written so, it reads as one unit, and the checker warns if it
/// is not.
fn is_within_a_unit(pieces: &[Piece]) -> bool {
    matches!(pieces, [slash, next, ..]
        if slash.role == Role::Per && slash.gap.is_empty() && next.gap.is_empty() && Unit::named(next.text).is_some())
}

/// The places of the digits after the tight commas of `[0,5, 1,5]`. Spacing them would silence the checker's warning.
fn after_doubtful_commas(all: &[Piece]) -> Vec<usize> {
    let is_digit = |letter: char| letter.is_ascii_digit();
    let (mut open, mut found) = (Vec::<(Vec<usize>, bool)>::new(), Vec::new());
    for (k, window) in all.windows(2).enumerate() {
        let (piece, next) = (&window[0], &window[1]);
        if piece.opens() {
            open.push(Default::default());
        } else if let (",", Some((tight, has_spaced))) = (piece.text, open.last_mut()) {
            *has_spaced |= !next.gap.is_empty() && next.kind != Kind::LineEnd && !next.closes();
            let joins_digits = all[k - 1].text.ends_with(is_digit) && next.text.starts_with(is_digit);
            if joins_digits && piece.gap.is_empty() && next.gap.is_empty() {
                tight.push(k + 1);
            }
        }
        if let Some((tight, true)) = open.pop_if(|_| next.closes()).filter(|_| next.text == "]") {
            found.extend(tight);
        }
    }
    found
}
