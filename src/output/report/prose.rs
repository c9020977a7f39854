//! The text of `##` comments as paragraphs.

use maud::{Markup, html};

use crate::base::abridged;

const MOST_CHARACTERS: usize = 50_000;

/// Blank lines part paragraphs, and backticks mark code. A paragraph with indents or a list keeps its lines.
pub fn prose(text: &str) -> Markup {
    html! {
        @for paragraph in abridged(text, MOST_CHARACTERS).split("\n\n").filter(|it| !it.trim().is_empty()) {
            @let pieces = Vec::from_iter(paragraph.split('`'));
            p.laid-out[paragraph.lines().any(|line| line.starts_with([' ', '-']) && !line.starts_with("--"))] {
                @for (k, piece) in pieces.iter().enumerate() {
                    @if k % 2 == 0 { (piece) } @else if k + 1 < pieces.len() { code { (piece) } } @else { "`" (piece) }
                }
            }
        }
    }
}
