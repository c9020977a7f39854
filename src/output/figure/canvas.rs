//! Shapes and text on plotters' SVG backend, placed in fractional pixels from the top left.
//!
//! No font is loaded, so the output is the same on every machine and the width of a text is an estimate.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

pub type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<std::io::Error>>;
pub type Point = (f64, f64);

pub const INK: RGBColor = RGBColor(34, 34, 34);

/// The backend takes whole coordinates, which at one to a pixel would make smooth curves jagged.
const UNITS_PER_PIXEL: f64 = 4.0;
/// The backend divides font sizes by this.
const FONT_FACTOR: f64 = 1.24;
/// A generous mean width of a character, relative to the font size.
const CHARACTER_WIDTH: f64 = 0.58;

#[derive(Clone, Copy)]
pub enum Align {
    Left,
    Centre,
    Right,
    /// Reading upwards, and centred.
    Upright,
    /// Reading upwards, and ending at the point.
    Hanging,
}

pub struct Canvas<'a> {
    area: DrawingArea<SVGBackend<'a>, Shift>,
    /// Elements that the backend cannot write, which go on top of the others.
    overlay: String,
}

impl Canvas<'_> {
    pub fn render(size: Point, draw: impl FnOnce(&mut Canvas) -> Drawn) -> Drawn<String> {
        let (width, height) = (size.0.ceil(), size.1.ceil());
        let mut svg = String::new();
        let backend = SVGBackend::with_string(&mut svg, (length(width), length(height)));
        let mut canvas = Canvas { area: backend.into_drawing_area(), overlay: String::new() };
        canvas.rectangle((0.0, 0.0), (width, height), WHITE.into())?;
        draw(&mut canvas)?;
        canvas.area.present()?;
        let overlay = std::mem::take(&mut canvas.overlay);
        drop(canvas);

        let in_units = format!(r#"width="{}" height="{}""#, length(width), length(height));
        let in_pixels = format!(r#"width="{width}" height="{height}" stroke-linejoin="round""#);
        Ok(svg.replacen(&in_units, &in_pixels, 1).replacen("</svg>", &(overlay + "</svg>"), 1))
    }

    pub fn line(&self, points: impl IntoIterator<Item = Point>, colour: RGBAColor, width: f64) -> Drawn {
        self.area.draw(&PathElement::new(path(points), colour.stroke_width(length(width))))
    }

    pub fn polygon(&self, points: impl IntoIterator<Item = Point>, colour: RGBAColor) -> Drawn {
        self.area.draw(&Polygon::new(path(points), colour.filled()))
    }

    pub fn rectangle(&self, corner: Point, opposite: Point, colour: RGBAColor) -> Drawn {
        self.area.draw(&Rectangle::new([units(corner), units(opposite)], colour.filled()))
    }

    pub fn dot(&self, centre: Point, radius: f64, colour: RGBAColor) -> Drawn {
        self.area.draw(&Circle::new(units(centre), length(radius), colour.filled()))
    }

    pub fn text(&self, text: &str, at: Point, size: f64, align: Align) -> Drawn {
        self.text_in(INK, text, at, size, align)
    }

    pub fn text_in(&self, colour: RGBColor, text: &str, at: Point, size: f64, align: Align) -> Drawn {
        if text.is_empty() {
            return Ok(());
        }
        let (anchor, turn) = match align {
            Align::Left => (HPos::Left, FontTransform::None),
            Align::Centre => (HPos::Center, FontTransform::None),
            Align::Right => (HPos::Right, FontTransform::None),
            Align::Upright => (HPos::Center, FontTransform::Rotate270),
            Align::Hanging => (HPos::Right, FontTransform::Rotate270),
        };
        let font = ("Helvetica, Arial, sans-serif", size * UNITS_PER_PIXEL * FONT_FACTOR).into_font().transform(turn);
        // The backend escapes markup, but these characters have no spelling in XML at all.
        let legal = text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ");
        self.area.draw_text(&legal, &font.color(&colour).pos(Pos::new(anchor, VPos::Center)), units(at))
    }

    /// Strokes SVG path data whose unit is a `cell` of so many pixels. This takes a few bytes for a mark, where one
    /// of the backend's elements takes a hundred.
    pub fn cells(&mut self, data: &str, origin: Point, cell: Point, RGBColor(red, green, blue): RGBColor) {
        let (x, y) = units((origin.0, origin.1 + cell.1 / 2.0));
        let (width, height) = (cell.0 * UNITS_PER_PIXEL, cell.1 * UNITS_PER_PIXEL);
        let place = format!("translate({x} {y}) scale({width:.4} {height:.4})");
        // Smoothed edges would show as seams between neighbouring cells.
        let style = format!(r##"fill="none" stroke="#{red:02X}{green:02X}{blue:02X}" shape-rendering="crispEdges""##);
        self.overlay += &format!("<path {style} transform=\"{place}\" d=\"{data}\"/>\n");
    }
}

pub fn text_width(text: &str, size: f64) -> f64 {
    text.chars().count() as f64 * size * CHARACTER_WIDTH
}

/// The text, cut short with an ellipsis if it is wider than `width`.
pub fn shortened(text: &str, size: f64, width: f64) -> String {
    let room = (width / (size * CHARACTER_WIDTH)) as usize;
    if text.chars().count() <= room {
        return text.to_string();
    }
    text.chars().take(room.saturating_sub(1)).chain(['…']).collect()
}

fn length(pixels: f64) -> u32 {
    (pixels * UNITS_PER_PIXEL).round() as u32
}

fn units((x, y): Point) -> (i32, i32) {
    (length(x) as i32, length(y) as i32)
}

fn path(points: impl IntoIterator<Item = Point>) -> Vec<(i32, i32)> {
    let mut path: Vec<_> = points.into_iter().map(units).collect();
    path.dedup();
    path
}
