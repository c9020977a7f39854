//! Draws heat maps: a square of cells for each panel, and one colour bar for all.
//!
//! A map with more cells than its share of the figure's size is drawn in blocks, each the mean of its entries.

use plotters::style::{Color, RGBColor, WHITE};

use super::canvas::{Align, Canvas, Drawn, INK, Point, shortened, text_width};
use super::layout::{BAND, LABEL_FONT, Layout, MAX_TICK_WIDTH, TICK_FONT, TICK_GAP, TICK_LENGTH, draw_fitted, widest};
use super::scale::Extent;
use super::scatter::Grid;
use super::shades::{LEVELS, Shades};
use super::ticks::Tick;
use super::{Figure, MAX_PANELS};

/// For all of a figure's panels together. A cell costs up to 10 bytes.
const MAX_CELLS: usize = 90_000;
/// Where there is no value. It is in neither scale of colours.
const EMPTY: RGBColor = RGBColor(190, 190, 190);
/// Cells with this many pixels each way have their values written in them.
const ROOMY: f64 = 34.0;

#[derive(Clone, Debug, Default)]
pub struct Cells {
    /// Of each column from the left, and of each row from the bottom. Neighbours with one label form a block.
    pub labels: [Vec<String>; 2],
    /// A column, a row and a value. Values in the same place are averaged.
    pub entries: Vec<([usize; 2], f64)>,
}

/// The cells as they are drawn.
struct Image {
    columns: usize,
    rows: usize,
    /// Row by row from the top.
    means: Vec<f64>,
}

impl Image {
    fn new(cells: &Cells, side: usize) -> Image {
        let given = cells.labels.each_ref().map(|labels| labels.len().max(1));
        let (columns, rows) = (given[0].min(side), given[1].min(side));
        let (mut means, mut counts) = (vec![f64::NAN; columns * rows], vec![0.0; columns * rows]);
        for &([column, row], value) in cells.entries.iter().filter(|(_, value)| value.is_finite()) {
            let cell = (rows - 1 - row * rows / given[1]) * columns + column * columns / given[0];
            counts[cell] += 1.0;
            // A running mean cannot overflow, and is exact for equal values.
            let so_far = if counts[cell] == 1.0 { value } else { means[cell] };
            means[cell] = so_far + (value / counts[cell] - so_far / counts[cell]);
        }
        Image { columns, rows, means }
    }

    fn paint(&self, canvas: &mut Canvas, shades: &Shades, (left, top): Point, side: f64) -> Drawn {
        let (width, height) = (side / self.columns as f64, side / self.rows as f64);
        canvas.rectangle((left, top), (left + side, top + side), EMPTY.into())?;
        let levels: Vec<_> = self.means.iter().map(|&mean| shades.level(mean)).collect();
        if width.min(height) < ROOMY {
            let paths = Grid::of(self.columns, levels).paths(LEVELS);
            for (level, data) in paths.iter().enumerate().filter(|(_, data)| !data.is_empty()) {
                canvas.cells(data, (left, top), (width, height), shades.colour(level));
            }
            return Ok(());
        }
        levels.iter().enumerate().filter_map(|(k, level)| Some((k, (*level)?))).try_for_each(|(k, level)| {
            let corner = (left + (k % self.columns) as f64 * width, top + (k / self.columns) as f64 * height);
            numbered_cell(canvas, corner, (width, height), self.means[k], shades.colour(level))
        })
    }
}

fn numbered_cell(canvas: &Canvas, (x, y): Point, (width, height): Point, value: f64, colour: RGBColor) -> Drawn {
    canvas.rectangle((x, y), (x + width, y + height), colour.into())?;
    let RGBColor(red, green, blue) = colour;
    let is_dark = 0.3 * f64::from(red) + 0.59 * f64::from(green) + 0.11 * f64::from(blue) < 128.0;
    let text = crate::base::show_rounded(value, 2).replace('-', "−");
    let font = TICK_FONT * (0.9 * width / text_width(&text, TICK_FONT)).min(1.0);
    canvas.text_in(if is_dark { WHITE } else { INK }, &text, (x + width / 2.0, y + height / 2.0), font, Align::Centre)
}

/// The labels along one side of a map, whose values are fractions of that side.
struct Side {
    ticks: Vec<Tick>,
    /// Where blocks meet, if there are blocks and all are labelled.
    borders: Vec<f64>,
}

impl Side {
    /// `need` is the share of the side that a label takes.
    fn new(labels: &[String], need: impl Fn(&str) -> f64) -> Side {
        let (mut ticks, mut borders, whole) = (Vec::new(), vec![0.0], labels.len() as f64);
        let mut start = 0.0;
        for block in labels.chunk_by(|a, b| a == b) {
            let (label, length) = (shortened(&block[0], TICK_FONT, MAX_TICK_WIDTH), block.len() as f64);
            ticks.push(Tick { value: (start + length / 2.0) / whole, label });
            start += length;
            borders.push(start / whole);
        }
        let width = |tick: &Tick| need(&tick.label);
        let fit = |stride: &usize| {
            let shown: Vec<&Tick> = ticks.iter().step_by(*stride).collect();
            shown.windows(2).all(|pair| 2.0 * (pair[1].value - pair[0].value) >= width(pair[0]) + width(pair[1]))
        };
        let mut round_strides = (0..10).flat_map(|power| [1, 2, 5].map(|digit| digit * 10_usize.pow(power)));
        let stride = round_strides.find(fit).unwrap_or(usize::MAX);
        borders.retain(|_| stride == 1 && ticks.len() < labels.len());
        Side { ticks: ticks.into_iter().step_by(stride).collect(), borders }
    }

    fn marks(&self) -> Vec<f64> {
        if self.borders.is_empty() { self.ticks.iter().map(|tick| tick.value).collect() } else { self.borders.clone() }
    }
}

struct Map<'a> {
    title: &'a str,
    image: Image,
    across: Side,
    up: Side,
    /// Whether the labels of the columns stand on end.
    is_turned: bool,
}

impl<'a> Map<'a> {
    fn new(title: &'a str, cells: &Cells, side: f64, most_cells: usize) -> Self {
        let [columns, rows] = &cells.labels;
        let (flat, line) = (|label: &str| (text_width(label, TICK_FONT) + TICK_GAP) / side, 1.5 * TICK_FONT / side);
        // Numbers may be skipped, but every name should be shown.
        let are_names = columns.iter().any(|label| label.starts_with(char::is_alphabetic));
        let (level, turned) = (Side::new(columns, flat), Side::new(columns, |_| line));
        let is_turned = are_names && turned.ticks.len() > level.ticks.len();
        let across = if is_turned { turned } else { level };
        Map { title, image: Image::new(cells, most_cells.isqrt()), across, up: Side::new(rows, |_| line), is_turned }
    }

    fn label_height(&self) -> f64 {
        if self.is_turned { widest(&self.across.ticks) } else { TICK_FONT }
    }

    fn draw_axes(&self, canvas: &Canvas, (left, top): Point, side: f64) -> Drawn {
        let bottom = top + side;
        let (drop, align) = if self.is_turned { (0.0, Align::Hanging) } else { (TICK_FONT / 2.0, Align::Centre) };
        for x in self.across.marks().iter().map(|along| left + along * side) {
            canvas.line([(x, bottom), (x, bottom + TICK_LENGTH)], INK.to_rgba(), 1.0)?;
        }
        for y in self.up.marks().iter().map(|along| bottom - along * side) {
            canvas.line([(left - TICK_LENGTH, y), (left, y)], INK.to_rgba(), 1.0)?;
        }
        for tick in &self.across.ticks {
            canvas.text(&tick.label, (left + tick.value * side, bottom + TICK_GAP + drop), TICK_FONT, align)?;
        }
        for tick in &self.up.ticks {
            canvas.text(&tick.label, (left - TICK_GAP, bottom - tick.value * side), TICK_FONT, Align::Right)?;
        }
        draw_fitted(canvas, self.title, (left + side / 2.0, top - 0.4 * BAND), LABEL_FONT, side, Align::Centre)
    }
}

pub fn to_svg(figure: &Figure) -> Drawn<String> {
    let panels = &figure.panels[..figure.panels.len().min(MAX_PANELS)];
    let side = match panels.len() {
        0 | 1 => 500.0,
        2..=4 => 360.0,
        _ => 300.0,
    };
    let most_cells = MAX_CELLS / panels.len().max(1);
    let mut maps = Vec::from_iter(panels.iter().map(|panel| Map::new(&panel.title, &panel.cells, side, most_cells)));
    if panels.is_empty() {
        maps.push(Map::new("", &Cells::default(), side, 1));
    }
    let means = maps.iter().flat_map(|map| map.image.means.iter().copied());
    let shades = Shades::new(&figure.colour, Extent::of(&figure.colour, means));
    let label_width = maps.iter().map(|map| widest(&map.up.ticks)).fold(0.0, f64::max);
    let label_height = maps.iter().map(Map::label_height).fold(0.0, f64::max);
    let layout = Layout::new(figure, maps.len(), (side, side), (label_width, label_height), shades.bar_width());
    Canvas::render(layout.size, |canvas| {
        layout.draw_titles(canvas, figure, &figure.omissions(panels.len(), 0))?;
        shades.draw_bar(canvas, layout.legend_corner(), side)?;
        maps.iter().enumerate().try_for_each(|(index, map)| {
            map.image.paint(canvas, &shades, layout.corner(index), side)?;
            map.draw_axes(canvas, layout.corner(index), side)
        })
    })
}
