//! The colours that stand for a heat map's values, and the bar that explains them.

use plotters::style::{Color, RGBColor};

use super::Axis;
use super::canvas::{Align, Canvas, Drawn, INK, Point};
use super::layout::{LABEL_FONT, TICK_FONT, TICK_GAP, TICK_LENGTH, draw_fitted, widest};
use super::legend::{RAMP, along};
use super::scale::{Extent, Scale};
use super::ticks::{Tick, ticks};

/// From blue through white to red, which colour-blind readers tell apart (ColorBrewer's RdBu).
const DIVERGING: [u32; 7] = [0x2166AC, 0x67A9CF, 0xD1E5F0, 0xF7F7F7, 0xFDDBC7, 0xEF8A62, 0xB2182B];
/// More than the eye tells apart. It is odd, so that 0 has a shade of its own.
pub const LEVELS: usize = 65;
const BAR_WIDTH: f64 = 18.0;

pub struct Shades<'a> {
    scale: Scale<'a>,
    stops: &'static [u32],
}

impl<'a> Shades<'a> {
    /// Values of both signs get a scale that is symmetric about 0.
    pub fn new(axis: &'a Axis, extent: Extent) -> Self {
        if extent.low < 0.0 && extent.high > 0.0 {
            let size = extent.high.max(-extent.low);
            return Shades { scale: Scale::covering(axis, Extent { low: -size, high: size }), stops: &DIVERGING };
        }
        Shades { scale: Scale::covering(axis, extent), stops: &RAMP }
    }

    /// `None` for a value that has no colour.
    pub fn level(&self, value: f64) -> Option<usize> {
        self.scale.axis.admits(value).then(|| (self.scale.fraction(value) * (LEVELS - 1) as f64).round() as usize)
    }

    pub fn colour(&self, level: usize) -> RGBColor {
        along(self.stops, level as f64 / (LEVELS - 1) as f64)
    }

    fn ticks(&self) -> Vec<Tick> {
        ticks(&self.scale, 6)
    }

    pub fn bar_width(&self) -> f64 {
        BAR_WIDTH + 2.0 * TICK_GAP + widest(&self.ticks()) + LABEL_FONT
    }

    pub fn draw_bar(&self, canvas: &Canvas, (left, top): Point, height: f64) -> Drawn {
        let (right, down) = (left + BAR_WIDTH, |fraction: f64| top + (1.0 - fraction.clamp(0.0, 1.0)) * height);
        // Each shade reaches to the top and is covered by the next, so no seam shows.
        for level in 0..LEVELS {
            let foot = down((level as f64 - 0.5) / (LEVELS - 1) as f64);
            canvas.rectangle((left, top), (right, foot), self.colour(level).into())?;
        }
        for tick in self.ticks() {
            let y = down(self.scale.fraction(tick.value));
            canvas.line([(right, y), (right + TICK_LENGTH, y)], INK.to_rgba(), 1.0)?;
            canvas.text(&tick.label, (right + TICK_GAP, y), TICK_FONT, Align::Left)?;
        }
        let label = (left + self.bar_width() - LABEL_FONT / 2.0, top + height / 2.0);
        draw_fitted(canvas, &self.scale.axis.label, label, LABEL_FONT, height, Align::Upright)
    }
}
