//! The colours that stand for the values of cells, and the bar that explains them.

use super::Axis;
use super::axes::{LABEL_FONT, TICK, TICK_FONT, TICK_GAP, TICK_LENGTH, widest};
use super::canvas::{Align, Canvas, Point};
use super::colour::{Colour, RAMP};
use super::scale::{Extent, Scale};
use super::ticks::{Tick, ticks};

/// From blue through white to red, which colour-blind readers tell apart (ColorBrewer's RdBu).
const DIVERGING: [u32; 7] = [0x2166AC, 0x67A9CF, 0xD1E5F0, 0xF7F7F7, 0xFDDBC7, 0xEF8A62, 0xB2182B];
/// More than the eye tells apart. It is odd, so that 0 has a shade of its own.
pub const LEVELS: usize = 65;
const BAR_WIDTH: f64 = 14.0;

pub struct Shades<'a> {
    scale: Scale<'a>,
    has_both_signs: bool,
}

impl<'a> Shades<'a> {
    /// Values of both signs get a scale that is symmetric about 0, unless it is given other limits.
    pub fn new(axis: &'a Axis, extent: Extent) -> Self {
        let (low, high) = (axis.limits[0].unwrap_or(extent.low), axis.limits[1].unwrap_or(extent.high));
        let (has_both_signs, size) = (low < 0.0 && high > 0.0, high.max(-low));
        let extent = if has_both_signs { Extent { low: -size, high: size } } else { extent };
        Shades { scale: Scale::covering(axis, extent).limited(), has_both_signs }
    }

    /// `None` for a value that has no colour. One beyond a limit has that of the limit.
    pub fn level(&self, value: f64) -> Option<usize> {
        self.scale.axis.admits(value).then(|| (self.scale.fraction(value) * (LEVELS - 1) as f64).round() as usize)
    }

    pub fn colour(&self, level: usize) -> Colour {
        let fraction = level as f64 / (LEVELS - 1) as f64;
        if !self.has_both_signs {
            return Colour::along(&RAMP, fraction);
        }
        // White stays at 0, and equal sizes have equally deep colours.
        let zero = self.scale.fraction(0.0);
        Colour::along(&DIVERGING, (0.5 + 0.5 * (fraction - zero) / zero.max(1.0 - zero)).clamp(0.0, 1.0))
    }

    fn ticks(&self, height: f64) -> Vec<Tick> {
        ticks(&self.scale, ((height / 28.0) as usize).min(6))
    }

    pub fn bar_width(&self, height: f64) -> f64 {
        let label = if self.scale.axis.label.is_empty() { 0.0 } else { LABEL_FONT + 6.0 };
        BAR_WIDTH + TICK_GAP + widest(&self.ticks(height)) + label
    }

    pub fn draw_bar(&self, canvas: &mut Canvas, (left, top): Point, height: f64) {
        let (right, down) = (left + BAR_WIDTH, |fraction: f64| top + (1.0 - fraction.clamp(0.0, 1.0)) * height);
        // Each shade reaches to the top and is covered by the next, so no seam shows.
        for level in 0..LEVELS {
            let foot = down((level as f64 - 0.5) / (LEVELS - 1) as f64);
            canvas.rectangle((left, top), (right, foot), self.colour(level));
        }
        for tick in self.ticks(height) {
            let y = down(self.scale.fraction(tick.value));
            canvas.line([(right, y), (right + TICK_LENGTH, y)], TICK);
            canvas.text(&tick.label, (right + TICK_GAP, y), TICK_FONT, Align::Left);
        }
        let label = (left + self.bar_width(height) - LABEL_FONT / 2.0, top + height / 2.0);
        canvas.fitted_text(&self.scale.axis.label, label, LABEL_FONT, height + 30.0, Align::Upright);
    }
}
