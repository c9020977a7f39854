//! One colour for each series label, and the key to them, which stands beside the panels and so hides no data.

use indexmap::IndexSet;
use plotters::style::RGBColor;

use super::Figure;
use super::canvas::{Align, Canvas, Drawn, Point, shortened, text_width};
use super::marks::Plot;

/// Okabe and Ito's palette for colour-blind readers, with the colours that are faint on white last.
pub const PALETTE: [u32; 8] = [0x0072B2, 0xD55E00, 0x009E73, 0xCC79A7, 0xE69F00, 0x56B4E9, 0x000000, 0xF0E442];
/// For more labels than that: stops along viridis, whose lightness alone gives the order.
pub const RAMP: [u32; 5] = [0x440154, 0x3B528B, 0x21918C, 0x5EC962, 0xFDE725];

const MAX_ENTRIES: usize = 16;
const MAX_LABEL_WIDTH: f64 = 320.0;
const FONT: f64 = 16.0;
const ROW: f64 = 24.0;
const SWATCH: f64 = 14.0;
const INDENT: f64 = SWATCH + 8.0;

pub struct Legend<'a> {
    /// In order of first appearance.
    all: IndexSet<&'a str>,
    entries: Vec<(String, RGBColor)>,
    note: String,
}

impl<'a> Legend<'a> {
    pub fn new(figure: &Figure, plots: &[Plot<'a>]) -> Self {
        let traces = plots.iter().flat_map(|plot| &plot.traces);
        let all: IndexSet<&str> = traces.map(|trace| trace.series.label.as_str()).collect();
        // A lone label that an axis gives already needs no key.
        let is_on_an_axis = |label: &str| all.len() == 1 && (label == figure.x.label || label == figure.y.label);
        let labels = Vec::from_iter(all.iter().enumerate().filter(|(_, it)| !it.is_empty() && !is_on_an_axis(it)));
        let listed = labels.len().min(MAX_ENTRIES);
        let spaced = (0..listed).map(|entry| labels[entry * (labels.len() - 1) / (listed - 1).max(1)]);
        let entry = |(rank, label): (usize, &&str)| (shortened(label, FONT, MAX_LABEL_WIDTH), colour(rank, all.len()));
        let entries = spaced.map(entry).collect();
        let note = if listed < labels.len() { format!("({} in all)", labels.len()) } else { String::new() };
        Legend { all, entries, note }
    }

    pub fn colour(&self, label: &str) -> RGBColor {
        colour(self.all.get_index_of(label).unwrap_or(0), self.all.len())
    }

    pub fn width(&self) -> f64 {
        let widths = self.entries.iter().map(|(label, _)| INDENT + text_width(label, FONT));
        widths.fold(text_width(&self.note, FONT), f64::max)
    }

    pub fn draw(&self, canvas: &Canvas, (left, top): Point) -> Drawn {
        let middle = |row: usize| top + (row as f64 + 0.5) * ROW;
        for (row, (label, colour)) in self.entries.iter().enumerate() {
            let y = middle(row);
            canvas.rectangle((left, y - SWATCH / 2.0), (left + SWATCH, y + SWATCH / 2.0), (*colour).into())?;
            canvas.text(label, (left + INDENT, y), FONT, Align::Left)?;
        }
        canvas.text(&self.note, (left, middle(self.entries.len())), FONT, Align::Left)
    }
}

fn colour(rank: usize, count: usize) -> RGBColor {
    if count <= PALETTE.len() {
        return blend(PALETTE[rank], PALETTE[rank], 0.0);
    }
    // The ramp's palest tenth is left out, since it hardly shows on white.
    along(&RAMP, 0.9 * rank as f64 / (count - 1) as f64)
}

/// The colour at a fraction of the way through evenly spaced stops.
pub fn along(stops: &[u32], fraction: f64) -> RGBColor {
    let place = fraction * (stops.len() - 1) as f64;
    blend(stops[place as usize], stops[place.ceil() as usize], place.fract())
}

fn blend(from: u32, to: u32, share: f64) -> RGBColor {
    let channel = |colour: u32, byte: usize| f64::from(colour.to_be_bytes()[byte]);
    let mixed = |byte| (channel(from, byte) * (1.0 - share) + channel(to, byte) * share).round() as u8;
    RGBColor(mixed(1), mixed(2), mixed(3))
}
