//! Finds where in the loop the partitions must meet: between a piece that writes an array and one that reads others' part of it.

use super::step::Piece;
use super::writer::Footprint;

/// For each piece, whether a meeting comes before it. The meeting has the piece's condition.
pub fn meetings(pieces: &[Piece]) -> Vec<bool> {
    let mut meets = vec![false; pieces.len()];
    // All that may have been done since the last meeting that is certain to have been held.
    let mut unmet = Footprint::default();
    // The second time round finds what clashes with the step before.
    for _ in 0..2 {
        // The same, for the pieces that follow each other under one condition.
        let mut within = unmet.clone();
        for (place, piece) in pieces.iter().enumerate() {
            if place > 0 && piece.condition != pieces[place - 1].condition {
                within = unmet.clone();
            }
            meets[place] |= piece.snippet.footprint.clashes_with(&within);
            if meets[place] {
                within = Footprint::default();
                if piece.condition.is_empty() {
                    unmet = Footprint::default();
                }
            }
            within.add(&piece.snippet.footprint);
            unmet.add(&piece.snippet.footprint);
        }
    }
    meets
}
