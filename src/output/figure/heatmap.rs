//! Paints the cells of a heat map or a map.

use super::Cells;
use super::axes::TICK_FONT;
use super::canvas::{Align, Canvas, Point};
use super::cells::Sides;
use super::colour::{Colour, INK, WHITE};
use super::font::text_width;
use super::scatter::Grid;
use super::shades::{LEVELS, Shades};

/// Where there is no value. It is in neither scale of colours.
const EMPTY: Colour = Colour::of(0xBEBEBE);
/// A heat map's cells with this many pixels each way have their values written in them.
const ROOMY: f64 = 34.0;

pub fn paint(canvas: &mut Canvas, cells: &Cells, shades: &Shades, (left, top): Point, frame: Point) {
    let (width, height) = (frame.0 / cells.columns as f64, frame.1 / cells.rows as f64);
    canvas.rectangle((left, top), (left + frame.0, top + frame.1), EMPTY);
    let levels: Vec<_> = cells.means.iter().map(|&mean| shades.level(mean)).collect();
    if width.min(height) < ROOMY || matches!(cells.sides, Sides::Measured { .. }) {
        let paths = Grid::of(cells.columns, levels).paths(LEVELS);
        for (level, data) in paths.iter().enumerate().filter(|(_, data)| !data.is_empty()) {
            canvas.cells(data, (left, top), (width, height), shades.colour(level));
        }
        return;
    }
    for (k, level) in levels.iter().enumerate().filter_map(|(k, level)| Some((k, (*level)?))) {
        let corner = (left + (k % cells.columns) as f64 * width, top + (k / cells.columns) as f64 * height);
        numbered_cell(canvas, corner, (width, height), cells.means[k], shades.colour(level));
    }
}

fn numbered_cell(canvas: &mut Canvas, (x, y): Point, (width, height): Point, value: f64, colour: Colour) {
    canvas.rectangle((x, y), (x + width, y + height), colour);
    let text = crate::base::show_rounded(value, 2).replace('-', "−");
    let font = TICK_FONT * (0.9 * width / text_width(&text, TICK_FONT)).min(1.0);
    canvas.text_in(
        if colour.is_dark() { WHITE } else { INK },
        &text,
        (x + width / 2.0, y + height / 2.0),
        font,
        Align::Centre,
    );
}
