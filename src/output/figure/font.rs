//! The font that is built in, so that a figure has the same layout and the same print on every machine.
//!
//! An SVG names Helvetica and Arial, whose letters are about as wide.

use std::sync::LazyLock;

use ttf_parser::Face;

pub fn files() -> [&'static [u8]; 2] {
    [dejavu::sans_condensed::regular(), dejavu::sans_condensed::bold()]
}

static REGULAR: LazyLock<Face> = LazyLock::new(|| Face::parse(files()[0], 0).expect("the built-in font is sound"));

pub fn has(character: char) -> bool {
    REGULAR.glyph_index(character).is_some()
}

/// Relative to the font size. The characters that the font lacks are mostly those of scripts with square ones.
fn advance(character: char) -> f64 {
    let advance = REGULAR.glyph_index(character).and_then(|glyph| REGULAR.glyph_hor_advance(glyph));
    advance.map_or(1.0, |advance| f64::from(advance) / f64::from(REGULAR.units_per_em()))
}

pub fn text_width(text: &str, size: f64) -> f64 {
    size * text.chars().map(advance).sum::<f64>()
}

/// The text, cut short with an ellipsis if it is wider than `width`.
pub fn shortened(text: &str, size: f64, width: f64) -> String {
    if text_width(text, size) <= width {
        return text.to_string();
    }
    let mut room = width / size - advance('…');
    let fits = |character: &char| {
        room -= advance(*character);
        room >= 0.0
    };
    text.chars().take_while(fits).chain(['…']).collect()
}
