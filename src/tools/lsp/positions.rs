//! Converts between byte offsets and the protocol's positions, whose columns count units of an agreed encoding.

use lsp_types::{Position, PositionEncodingKind, Range};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Encoding {
    Utf8,
    #[default]
    Utf16,
    Utf32,
}

impl Encoding {
    /// The first that the editor offers. Every editor must take UTF-16.
    pub fn among<'a>(offers: impl IntoIterator<Item = &'a str>) -> Encoding {
        let named = |offer| [Self::Utf8, Self::Utf16, Self::Utf32].into_iter().find(|it| it.kind().as_str() == offer);
        offers.into_iter().find_map(named).unwrap_or_default()
    }

    pub fn kind(self) -> PositionEncodingKind {
        match self {
            Encoding::Utf8 => PositionEncodingKind::UTF8,
            Encoding::Utf16 => PositionEncodingKind::UTF16,
            Encoding::Utf32 => PositionEncodingKind::UTF32,
        }
    }

    fn units(self, letter: char) -> usize {
        match self {
            Encoding::Utf8 => letter.len_utf8(),
            Encoding::Utf16 => letter.len_utf16(),
            Encoding::Utf32 => 1,
        }
    }

    /// A column beyond its line means the line's end, and one within a character its start.
    pub fn offset(self, text: &str, position: Position) -> usize {
        let start = line_starts(text).nth(position.line as usize).unwrap_or(text.len());
        let line = text[start..].split(['\r', '\n']).next().unwrap_or("");
        let mut column = 0;
        let reached = line.char_indices().find(|&(_, letter)| {
            column += self.units(letter);
            column > position.character as usize
        });
        start + reached.map_or(line.len(), |(offset, _)| offset)
    }

    pub fn position(self, text: &str, offset: usize) -> Position {
        let offset = text.floor_char_boundary(offset);
        let (line, start) =
            line_starts(text).take_while(|&start| start <= offset).enumerate().last().unwrap_or_default();
        let column: usize = text[start..offset].chars().map(|letter| self.units(letter)).sum();
        Position::new(line as u32, column as u32)
    }

    pub fn range(self, text: &str, offsets: std::ops::Range<usize>) -> Range {
        Range::new(self.position(text, offsets.start), self.position(text, offsets.end))
    }
}

fn line_starts(text: &str) -> impl Iterator<Item = usize> {
    let ends = text.match_indices(['\r', '\n']).filter(|&(offset, _)| !text[offset..].starts_with("\r\n"));
    std::iter::once(0).chain(ends.map(|(offset, _)| offset + 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_count_the_units_of_the_encoding() {
        let text = "a\r\nb\rθ𝜏x\n";
        let x = text.find('x').unwrap();
        for (encoding, column) in [(Encoding::Utf8, 6), (Encoding::Utf16, 3), (Encoding::Utf32, 2)] {
            assert_eq!(encoding.position(text, x), Position::new(2, column));
            assert_eq!(encoding.offset(text, Position::new(2, column)), x);
        }
    }

    #[test]
    fn a_position_that_is_not_there_means_the_nearest() {
        let offset = |line, column| Encoding::Utf16.offset("𝜏x\r\ny", Position::new(line, column));
        assert_eq!([offset(0, 1), offset(0, 99), offset(9, 0)], [0, 5, 8]);
    }
}
