//! Where the panels stand, and all that surrounds their data: titles, axes and tick labels. Lengths are in pixels.

use plotters::style::{Color, RGBColor};

use super::Figure;
use super::canvas::{Align, Canvas, Drawn, INK, Point, shortened, text_width};
use super::legend::Legend;
use super::scale::Scale;
use super::ticks::{Tick, ticks};

const TITLE_FONT: f64 = 22.0;
pub const LABEL_FONT: f64 = 18.0;
pub const TICK_FONT: f64 = 15.0;
pub const TICK_LENGTH: f64 = 5.0;
/// From an axis to its tick labels.
pub const TICK_GAP: f64 = 9.0;
pub const MAX_TICK_WIDTH: f64 = 200.0;
/// The room for a title or an axis label.
pub const BAND: f64 = 40.0;
const PADDING: f64 = 16.0;
const GRID: RGBColor = RGBColor(232, 232, 232);

/// The rectangle of one panel's data, and the scales across it.
pub struct PanelArea<'a> {
    pub left: f64,
    pub top: f64,
    pub width: f64,
    pub height: f64,
    pub x: &'a Scale<'a>,
    pub y: &'a Scale<'a>,
}

impl PanelArea<'_> {
    pub fn across(&self, x: f64) -> f64 {
        self.left + self.x.fraction(x) * self.width
    }

    pub fn down(&self, y: f64) -> f64 {
        self.top + (1.0 - self.y.fraction(y)) * self.height
    }

    pub fn place(&self, x: f64, y: f64) -> Point {
        (self.across(x), self.down(y))
    }
}

pub struct Layout {
    pub size: Point,
    columns: usize,
    /// The top left corner of the first frame, and the bottom right one of the grid of frames.
    start: Point,
    end: Point,
    /// From one frame to the next.
    pitch: Point,
}

impl Layout {
    /// `labels` is the room that tick labels take left of a frame and below it.
    pub fn new(figure: &Figure, panels: usize, frame: Point, labels: Point, legend_width: f64) -> Self {
        let columns = if panels <= 3 { panels.max(1) } else { (panels as f64).sqrt().ceil() as usize };
        let (rows, left, below) = (panels.div_ceil(columns).max(1), TICK_GAP + labels.0, TICK_GAP + labels.1);
        let above = if figure.panels.iter().all(|panel| panel.title.is_empty()) { 0.0 } else { 0.75 * BAND };
        let title = if figure.title.is_empty() { 0.0 } else { BAND };

        let pitch = (left + frame.0 + 2.0 * PADDING, above + frame.1 + below + PADDING);
        let start = ((BAND + PADDING / 2.0 + left).ceil(), PADDING + title + above);
        let end = (start.0 + (columns - 1) as f64 * pitch.0 + frame.0, start.1 + (rows - 1) as f64 * pitch.1 + frame.1);
        let size = (end.0 + 2.5 * PADDING + legend_width, end.1 + below + BAND + PADDING / 2.0);
        Layout { size, columns, start, end, pitch: (pitch.0.round(), pitch.1.round()) }
    }

    /// The top left corner of a panel's frame.
    pub fn corner(&self, panel: usize) -> Point {
        let (column, row) = ((panel % self.columns) as f64, (panel / self.columns) as f64);
        (self.start.0 + column * self.pitch.0, self.start.1 + row * self.pitch.1)
    }

    pub fn legend_corner(&self) -> Point {
        (self.end.0 + 1.5 * PADDING, self.start.1)
    }

    pub fn draw_titles(&self, canvas: &Canvas, figure: &Figure, note: &str) -> Drawn {
        let (width, height) = self.size;
        let middle = ((self.start.0 + self.end.0) / 2.0, (self.start.1 + self.end.1) / 2.0);
        let room = |middle: f64, whole: f64| 2.0 * middle.min(whole - middle);
        let (across, down) = (room(middle.0, width), room(middle.1, height));
        let bottom = height - BAND / 2.0 - PADDING / 4.0;
        draw_fitted(canvas, &figure.title, (middle.0, PADDING + BAND / 3.0), TITLE_FONT, across, Align::Centre)?;
        draw_fitted(canvas, &figure.x.label, (middle.0, bottom), LABEL_FONT, across, Align::Centre)?;
        draw_fitted(canvas, &figure.y.label, (BAND / 2.0 + 2.0, middle.1), LABEL_FONT, down, Align::Upright)?;
        canvas.text(note, (width - PADDING / 2.0, height - PADDING / 2.0), 0.8 * TICK_FONT, Align::Right)
    }
}

/// The layout and the axes of panels that share an x scale.
pub struct Axes {
    pub layout: Layout,
    frame: Point,
    x_labels: XLabels,
}

impl Axes {
    pub fn new(figure: &Figure, x: &Scale, ys: &[Scale], legend: &Legend) -> Self {
        let frame = frame_size(ys.len());
        let x_labels = XLabels::new(x, frame.0);
        let left = ys.iter().map(|y| widest(&y_ticks(y, frame.1))).fold(0.0, f64::max);
        let layout = Layout::new(figure, ys.len(), frame, (left, x_labels.height()), legend.width());
        Axes { layout, frame, x_labels }
    }

    pub fn frame<'a>(&self, panel: usize, x: &'a Scale, y: &'a Scale) -> PanelArea<'a> {
        let (left, top) = self.layout.corner(panel);
        PanelArea { left, top, width: self.frame.0, height: self.frame.1, x, y }
    }

    pub fn draw(&self, canvas: &Canvas, frame: &PanelArea, title: &str) -> Drawn {
        let (left, right, bottom) = (frame.left, frame.left + frame.width, frame.top + frame.height);
        for tick in y_ticks(frame.y, frame.height) {
            let y = frame.down(tick.value);
            canvas.line([(left, y), (right, y)], GRID.to_rgba(), 1.0)?;
            canvas.line([(left - TICK_LENGTH, y), (left, y)], INK.to_rgba(), 1.0)?;
            canvas.text(&tick.label, (left - TICK_GAP, y), TICK_FONT, Align::Right)?;
        }
        self.x_labels.draw(canvas, frame)?;
        canvas.line([(left, frame.top), (left, bottom), (right, bottom)], INK.to_rgba(), 1.25)?;
        draw_fitted(canvas, title, ((left + right) / 2.0, frame.top - PADDING), LABEL_FONT, frame.width, Align::Centre)
    }
}

/// For a figure of about a slide's shape.
fn frame_size(panels: usize) -> Point {
    match panels {
        0 | 1 => (760.0, 440.0),
        2 => (480.0, 400.0),
        3 => (340.0, 400.0),
        4 => (480.0, 260.0),
        _ => (320.0, 200.0),
    }
}

/// Shrinks a long text by up to a third, and only then cuts it short.
pub fn draw_fitted(canvas: &Canvas, text: &str, at: Point, font: f64, room: f64, align: Align) -> Drawn {
    let font = (font * room / text_width(text, font).max(room)).floor().max(font / 1.5);
    canvas.text(&shortened(text, font, room + 1.0), at, font, align)
}

fn labelled(scale: &Scale, room: f64) -> Vec<Tick> {
    let cut = |tick: Tick| Tick { label: shortened(&tick.label, TICK_FONT, MAX_TICK_WIDTH), ..tick };
    ticks(scale, room as usize).into_iter().map(cut).collect()
}

fn y_ticks(scale: &Scale, height: f64) -> Vec<Tick> {
    let lines = height / (1.2 * TICK_FONT);
    labelled(scale, if scale.axis.categories.is_empty() { (lines / 1.8).min(9.0) } else { lines })
}

pub fn widest(ticks: &[Tick]) -> f64 {
    ticks.iter().map(|tick| text_width(&tick.label, TICK_FONT)).fold(0.0, f64::max)
}

/// The ticks of the x axis, whose labels are turned on end if they would touch.
struct XLabels {
    ticks: Vec<Tick>,
    turned: bool,
}

impl XLabels {
    fn new(scale: &Scale, width: f64) -> Self {
        let ticks = if scale.axis.categories.is_empty() {
            let first_try = labelled(scale, (width / 45.0).min(11.0));
            labelled(scale, (width / (widest(&first_try) + 2.0 * TICK_GAP).max(45.0)).min(11.0))
        } else {
            labelled(scale, width / (1.2 * TICK_FONT))
        };
        let gap = |pair: &[Tick]| (scale.fraction(pair[1].value) - scale.fraction(pair[0].value)) * width;
        let needed = |pair: &[Tick]| pair.iter().map(|tick| text_width(&tick.label, TICK_FONT) / 2.0 + 2.0).sum();
        let turned = ticks.windows(2).any(|pair| gap(pair) < needed(pair));
        XLabels { ticks, turned }
    }

    fn height(&self) -> f64 {
        if self.turned { widest(&self.ticks) } else { TICK_FONT }
    }

    fn draw(&self, canvas: &Canvas, frame: &PanelArea) -> Drawn {
        let bottom = frame.top + frame.height;
        let (drop, align) = if self.turned { (0.0, Align::Hanging) } else { (TICK_FONT / 2.0, Align::Centre) };
        self.ticks.iter().try_for_each(|tick| {
            let x = frame.across(tick.value);
            canvas.line([(x, bottom), (x, bottom + TICK_LENGTH)], INK.to_rgba(), 1.0)?;
            canvas.text(&tick.label, (x, bottom + TICK_GAP + drop), TICK_FONT, align)
        })
    }
}
