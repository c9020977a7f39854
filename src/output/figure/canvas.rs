//! Shapes and text as SVG, placed in pixels from the top left. Each element has a line of its own.

use std::fmt::{self, Write};

use super::colour::{Colour, INK, WHITE};
use super::font::{shortened, text_width};

pub type Point = (f64, f64);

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

#[derive(Clone, Copy)]
pub struct Pen {
    pub colour: Colour,
    pub width: f64,
    /// The lengths of a dash and of a gap.
    pub dashes: Option<Point>,
}

impl Pen {
    pub const fn solid(colour: Colour, width: f64) -> Pen {
        Pen { colour, width, dashes: None }
    }
}

/// A length to a tenth of a pixel.
struct Length(f64);

impl fmt::Display for Length {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", (self.0 * 10.0).round() / 10.0 + 0.0)
    }
}

/// The attributes for a fill or a stroke.
struct Paint(&'static str, Colour);

impl fmt::Display for Paint {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Paint(part, colour) = self;
        write!(f, r#"{part}="{colour}""#)?;
        if colour.opacity < 1.0 { write!(f, r#" {part}-opacity="{}""#, colour.opacity) } else { Ok(()) }
    }
}

pub struct Canvas {
    svg: String,
    /// The first text that has had to be cut short.
    pub cut_text: Option<String>,
}

impl Canvas {
    /// `on_paper` is the width and the height in millimetres, if the figure has been given those.
    pub fn new((width, height): Point, on_paper: Option<[f64; 2]>) -> Canvas {
        let [shown_width, shown_height] = match on_paper {
            Some(size) => size.map(|length| format!("{}mm", crate::base::show_rounded(length, 6))),
            None => [width, height].map(|length| length.to_string()),
        };
        let (mut canvas, size) = (
            Canvas { svg: String::new(), cut_text: None },
            format!(r#"width="{shown_width}" height="{shown_height}""#),
        );
        let style = r#"font-family="Helvetica, Arial, sans-serif" stroke-linejoin="round""#;
        let view = format!(r#"viewBox="0 0 {width:.3} {height:.3}" xmlns="http://www.w3.org/2000/svg""#);
        canvas.add(format_args!("<svg {size} {view} {style}>"));
        canvas.rectangle((0.0, 0.0), (width.ceil(), height.ceil()), WHITE);
        canvas
    }

    pub fn finish(self) -> String {
        self.svg + "</svg>\n"
    }

    fn add(&mut self, element: fmt::Arguments) {
        // Writing to a string cannot fail.
        let _ = writeln!(self.svg, "{element}");
    }

    pub fn line(&mut self, points: impl IntoIterator<Item = Point>, Pen { colour, width, dashes }: Pen) {
        let dashes = dashes.map(|(dash, gap)| format!(r#" stroke-dasharray="{} {}""#, Length(dash), Length(gap)));
        let (stroke, dashes, points) = (Paint("stroke", colour), dashes.unwrap_or_default(), path(points));
        self.add(format_args!(r#"<polyline fill="none" {stroke} stroke-width="{width}"{dashes} points="{points}"/>"#));
    }

    pub fn polygon(&mut self, points: impl IntoIterator<Item = Point>, colour: Colour) {
        self.add(format_args!(r#"<polygon {} points="{}"/>"#, Paint("fill", colour), path(points)));
    }

    pub fn rectangle(&mut self, corner: Point, opposite: Point, colour: Colour) {
        self.add(format_args!("<rect {} {}/>", bounds(corner, opposite), Paint("fill", colour)));
    }

    pub fn dot(&mut self, (x, y): Point, radius: f64, colour: Colour) {
        let [x, y, radius] = [x, y, radius].map(Length);
        self.add(format_args!(r#"<circle cx="{x}" cy="{y}" r="{radius}" {}/>"#, Paint("fill", colour)));
    }

    /// What `draw` paints outside the rectangle is cut off.
    pub fn within(&mut self, corner: Point, opposite: Point, draw: impl FnOnce(&mut Canvas)) {
        // The report has many figures on one page. A name that is made of the rectangle means the same in all.
        let name = format!("within-{}", path([corner, opposite]).replace([' ', ',', '.'], "-"));
        self.add(format_args!(r#"<clipPath id="{name}"><rect {}/></clipPath>"#, bounds(corner, opposite)));
        self.add(format_args!(r#"<g clip-path="url(#{name})">"#));
        draw(self);
        self.add(format_args!("</g>"));
    }

    /// `at` is level with the middle of its letters.
    pub fn text(&mut self, text: &str, at: Point, size: f64, align: Align) {
        self.styled_text((INK, ""), text, at, size, align);
    }

    pub fn text_in(&mut self, colour: Colour, text: &str, at: Point, size: f64, align: Align) {
        self.styled_text((colour, ""), text, at, size, align);
    }

    pub fn bold_text(&mut self, text: &str, at: Point, size: f64) {
        self.styled_text((INK, r#" font-weight="bold""#), text, at, size, Align::Left);
    }

    /// Shrinks a long text by up to a third, and only then cuts it short.
    pub fn fitted_text(&mut self, text: &str, at: Point, size: f64, room: f64, align: Align) {
        let room = room.max(size);
        let size = (size * room / text_width(text, size).max(room)).floor().max(size / 1.5);
        let shown = shortened(text, size, room + 1.0);
        if shown != text {
            self.cut_text.get_or_insert_with(|| text.chars().take(60).collect());
        }
        self.text(&shown, at, size, align);
    }

    fn styled_text(&mut self, (colour, weight): (Colour, &str), text: &str, (x, y): Point, size: f64, align: Align) {
        if text.is_empty() {
            return;
        }
        let (anchor, is_turned) = match align {
            Align::Left => ("start", false),
            Align::Centre => ("middle", false),
            Align::Right => ("end", false),
            Align::Upright => ("middle", true),
            Align::Hanging => ("end", true),
        };
        let turn =
            if is_turned { format!(r#" transform="rotate(-90 {} {})""#, Length(x), Length(y)) } else { String::new() };
        let place = format!(r#"x="{}" y="{}" text-anchor="{anchor}"{turn}"#, Length(x), Length(y + 0.35 * size));
        // Markup is escaped, but these characters have no spelling in XML at all.
        let legal = text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ");
        let escaped = maud::html! { (legal) }.into_string();
        self.add(format_args!(
            "<text {place} font-size=\"{}\"{weight} fill=\"{colour}\">\n{escaped}\n</text>",
            Length(size)
        ));
    }

    /// Strokes SVG path data whose unit is a `cell` of so many pixels. This takes a few bytes for a mark, where an
    /// element takes fifty.
    pub fn cells(&mut self, data: &str, (left, top): Point, (width, height): Point, colour: Colour) {
        let place = format!("translate({left:.2} {:.2}) scale({width:.5} {height:.5})", top + height / 2.0);
        // Smoothed edges would show as seams between neighbouring cells.
        let style = format!(r#"fill="none" stroke="{colour}" shape-rendering="crispEdges""#);
        self.add(format_args!(r#"<path {style} transform="{place}" d="{data}"/>"#));
    }
}

fn bounds((x, y): Point, (other_x, other_y): Point) -> String {
    let [x, y, width, height] = [x.min(other_x), y.min(other_y), (x - other_x).abs(), (y - other_y).abs()].map(Length);
    format!(r#"x="{x}" y="{y}" width="{width}" height="{height}""#)
}

fn path(points: impl IntoIterator<Item = Point>) -> String {
    let mut points = Vec::from_iter(points.into_iter().map(|(x, y)| format!("{},{}", Length(x), Length(y))));
    points.dedup();
    points.join(" ")
}
