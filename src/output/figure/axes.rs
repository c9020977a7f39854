//! The ticks along one side of a panel, and their labels. Lengths are in pixels.

use super::canvas::{Align, Canvas, Pen, Point};
use super::colour::INK;
use super::font::{shortened, text_width};
use super::scale::Scale;
use super::ticks::{Tick, ticks};

pub const LABEL_FONT: f64 = 17.0;
pub const TICK_FONT: f64 = 15.0;
pub const TICK_LENGTH: f64 = 5.0;
/// From an axis to its tick labels.
pub const TICK_GAP: f64 = 8.0;
pub const TICK: Pen = Pen::solid(INK, 1.0);
const MAX_TICK_WIDTH: f64 = 200.0;

pub fn widest(ticks: &[Tick]) -> f64 {
    ticks.iter().map(|tick| text_width(&tick.label, TICK_FONT)).fold(0.0, f64::max)
}

/// Its ticks' values are fractions of the side, from the left or from the bottom.
#[derive(Default)]
pub struct Side {
    ticks: Vec<Tick>,
    /// Where the marks stand. Those of a heat map may stand between its labels.
    pub marks: Vec<f64>,
    /// Whether the labels of a level side stand on end.
    is_turned: bool,
}

impl Side {
    fn of_scale(scale: &Scale, room: f64) -> Side {
        let placed = |tick: Tick| Tick {
            value: scale.fraction(tick.value),
            label: shortened(&tick.label, TICK_FONT, MAX_TICK_WIDTH),
        };
        let ticks = Vec::from_iter(ticks(scale, room as usize).into_iter().map(placed));
        Side { marks: ticks.iter().map(|tick| tick.value).collect(), ticks, is_turned: false }
    }

    pub fn upright(scale: &Scale, height: f64) -> Side {
        let side = Side::of_scale(scale, (height / (2.1 * TICK_FONT)).min(9.0));
        side.spaced(|_| 1.1 * TICK_FONT / height)
    }

    /// Names are turned on end if they would touch, and numbers are left out.
    pub fn level(scale: &Scale, width: f64) -> Side {
        let flat = |label: &str| (text_width(label, TICK_FONT) + 4.0) / width;
        if scale.axis.categories.is_empty() {
            let first_try = Side::of_scale(scale, (width / 45.0).min(11.0));
            return Side::of_scale(scale, (width / (widest(&first_try.ticks) + 2.0 * TICK_GAP).max(45.0)).min(11.0))
                .spaced(flat);
        }
        let side = Side::of_scale(scale, width / (1.2 * TICK_FONT));
        Side { is_turned: !side.fits(1, &flat), ..side }
    }

    /// That of a heat map. `need` is the share of the side that a label takes.
    fn of_labels(labels: &[String], need: impl Fn(&str) -> f64) -> Side {
        let (mut ticks, mut borders, whole) = (Vec::new(), vec![0.0], labels.len() as f64);
        let mut start = 0.0;
        for block in labels.chunk_by(|a, b| a == b) {
            let (label, length) = (shortened(&block[0], TICK_FONT, MAX_TICK_WIDTH), block.len() as f64);
            ticks.push(Tick { value: (start + length / 2.0) / whole, label });
            start += length;
            borders.push(start / whole);
        }
        let (blocks, side) = (ticks.len(), Side { ticks, ..Side::default() }.spaced(need));
        // Where there are blocks and all are labelled, the marks show where they meet.
        let has_borders = side.ticks.len() == blocks && blocks < labels.len();
        Side { marks: if has_borders { borders } else { side.ticks.iter().map(|tick| tick.value).collect() }, ..side }
    }

    pub fn of_rows(labels: &[String], height: f64) -> Side {
        Side::of_labels(labels, |_| 1.5 * TICK_FONT / height)
    }

    pub fn of_columns(labels: &[String], width: f64) -> Side {
        let level = Side::of_labels(labels, |label| (text_width(label, TICK_FONT) + TICK_GAP) / width);
        // Numbers may be skipped, but every name should be shown.
        let are_names = labels.iter().any(|label| label.starts_with(char::is_alphabetic));
        let turned = are_names.then(|| Side { is_turned: true, ..Side::of_rows(labels, width) });
        turned.filter(|turned| turned.ticks.len() > level.ticks.len()).unwrap_or(level)
    }

    fn fits(&self, stride: usize, need: &impl Fn(&str) -> f64) -> bool {
        let shown = || self.ticks.iter().step_by(stride);
        shown().zip(shown().skip(1)).all(|(a, b)| 2.0 * (b.value - a.value) >= need(&a.label) + need(&b.label))
    }

    /// With only every so manyth label, so that none touch.
    fn spaced(self, need: impl Fn(&str) -> f64) -> Side {
        let mut round_strides = (0..10).flat_map(|power| [1, 2, 5].map(|digit| digit * 10_usize.pow(power)));
        let stride = round_strides.find(|&stride| self.fits(stride, &need)).unwrap_or(usize::MAX);
        Side { ticks: self.ticks.into_iter().step_by(stride).collect(), ..self }
    }

    pub fn without_labels(self) -> Side {
        Side { ticks: Vec::new(), ..self }
    }

    /// The room that an upright side takes.
    pub fn width(&self) -> f64 {
        TICK_GAP + widest(&self.ticks)
    }

    /// The room that a level side takes.
    pub fn height(&self) -> f64 {
        match self.ticks[..] {
            [] => TICK_LENGTH,
            _ if self.is_turned => self.width(),
            _ => TICK_GAP + TICK_FONT,
        }
    }

    /// How far the labels of a level side of this width reach beyond either of its ends.
    pub fn overhang(&self, width: f64) -> f64 {
        let ends = [self.ticks.first(), self.ticks.last()].into_iter().flatten().filter(|_| !self.is_turned);
        let beyond =
            ends.map(|tick| text_width(&tick.label, TICK_FONT) / 2.0 - tick.value.min(1.0 - tick.value) * width);
        beyond.fold(0.0, f64::max)
    }

    /// `origin` is the bottom left corner of the panel.
    pub fn draw_level(&self, canvas: &mut Canvas, (left, bottom): Point, width: f64) {
        let (drop, align) = if self.is_turned { (0.0, Align::Hanging) } else { (TICK_FONT / 2.0, Align::Centre) };
        for x in self.marks.iter().map(|along| left + along * width) {
            canvas.line([(x, bottom), (x, bottom + TICK_LENGTH)], TICK);
        }
        for tick in &self.ticks {
            canvas.text(&tick.label, (left + tick.value * width, bottom + TICK_GAP + drop), TICK_FONT, align);
        }
    }

    pub fn draw_upright(&self, canvas: &mut Canvas, (left, bottom): Point, height: f64) {
        for y in self.marks.iter().map(|along| bottom - along * height) {
            canvas.line([(left - TICK_LENGTH, y), (left, y)], TICK);
        }
        for tick in &self.ticks {
            canvas.text(&tick.label, (left - TICK_GAP, bottom - tick.value * height), TICK_FONT, Align::Right);
        }
    }
}
