//! One colour for each series label, and the key to them, which stands outside the panels and so hides no data.

use indexmap::IndexSet;

use super::Chart;
use super::canvas::{Align, Canvas, Point};
use super::colour::{Colour, GREY, PALETTE, RAMP};
use super::font::{shortened, text_width};
use super::marks::PanelMarks;
use super::paint::DASHED;

/// For shaded stretches. The first series have other hues.
const TINTS: [u32; 6] = [0xE69F00, 0x009E73, 0xCC79A7, 0x56B4E9, 0xD55E00, 0x0072B2];

const MAX_ENTRIES: usize = 16;
const MAX_LABEL_WIDTH: f64 = 320.0;
const FONT: f64 = 15.0;
const ROW: f64 = 20.0;
const SWATCH: f64 = 12.0;
const SPACE: f64 = 14.0;

#[derive(Clone, Copy)]
enum Key {
    Swatch(Colour),
    Dashes,
    Nothing,
}

impl Key {
    fn indent(self) -> f64 {
        match self {
            Key::Swatch(_) => SWATCH + 5.0,
            Key::Dashes => 21.0,
            Key::Nothing => 0.0,
        }
    }
}

pub struct Legend<'a> {
    /// In order of first appearance.
    labels: IndexSet<&'a str>,
    shades: IndexSet<&'a str>,
    entries: Vec<(String, Key)>,
}

impl<'a> Legend<'a> {
    pub fn new(chart: &Chart, panels: &[PanelMarks<'a>]) -> Self {
        let series = || panels.iter().flat_map(|panel| &panel.traces).map(|trace| trace.series);
        let labels: IndexSet<&str> = series().map(|series| series.label.as_str()).collect();
        let shades = panels.iter().flat_map(|panel| &panel.panel.shaded).map(|shaded| shaded.name.as_str());
        let mut legend =
            Legend { labels, shades: shades.filter(|name| !name.is_empty()).collect(), entries: Vec::new() };
        // A lone label that an axis gives already needs no key.
        let is_on_an_axis =
            |label: &str| legend.labels.len() == 1 && (label == chart.x.label || label == chart.y.label);
        let named = Vec::from_iter(legend.labels.iter().filter(|it| !it.is_empty() && !is_on_an_axis(it)));
        let listed = named.len().min(MAX_ENTRIES);
        let spaced = (0..listed).map(|entry| *named[entry * (named.len() - 1) / (listed - 1).max(1)]);
        let mut entries = Vec::from_iter(spaced.map(|label| (label.to_string(), Key::Swatch(legend.colour(label)))));
        if listed < named.len() {
            entries.push((format!("({} in all)", named.len()), Key::Nothing));
        }
        if series().any(|series| series.is_dashed) && !chart.look.dashed_label.is_empty() {
            entries.push((chart.look.dashed_label.clone(), Key::Dashes));
        }
        entries.extend(
            legend.shades.iter().take(MAX_ENTRIES).map(|name| (name.to_string(), Key::Swatch(legend.tint(name)))),
        );
        if !chart.look.hides_legend {
            legend.entries =
                entries.into_iter().map(|(label, key)| (shortened(&label, FONT, MAX_LABEL_WIDTH), key)).collect();
        }
        legend
    }

    pub fn colour(&self, label: &str) -> Colour {
        let (rank, count) = (self.labels.get_index_of(label).unwrap_or(0), self.labels.len());
        // The ramp's palest tenth is left out, since it hardly shows on white.
        if count <= PALETTE.len() {
            Colour::of(PALETTE[rank])
        } else {
            Colour::along(&RAMP, 0.9 * rank as f64 / (count - 1) as f64)
        }
    }

    pub fn tint(&self, name: &str) -> Colour {
        self.shades.get_index_of(name).map_or(GREY, |rank| Colour::of(TINTS[rank % TINTS.len()])).translucent(0.2)
    }

    /// The corner of each entry, in rows no wider than `room`, and the size of them all. No room gives a column.
    fn arranged(&self, room: f64) -> (Vec<Point>, Point) {
        let (mut corners, mut pen, mut widest) = (Vec::new(), (0.0, 0.0), 0.0);
        for (label, key) in &self.entries {
            let width = key.indent() + text_width(label, FONT);
            if pen.0 > 0.0 && pen.0 + width > room {
                pen = (0.0, pen.1 + ROW);
            }
            corners.push(pen);
            widest = f64::max(widest, pen.0 + width);
            pen.0 += width + SPACE;
        }
        let height = if corners.is_empty() { 0.0 } else { pen.1 + ROW };
        (corners, (widest, height))
    }

    pub fn size(&self, room: f64) -> Point {
        self.arranged(room).1
    }

    pub fn draw(&self, canvas: &mut Canvas, (left, top): Point, room: f64) {
        for ((label, key), (x, y)) in self.entries.iter().zip(self.arranged(room).0) {
            let (x, y) = (left + x, top + y + ROW / 2.0);
            match *key {
                Key::Swatch(colour) => canvas.rectangle((x, y - SWATCH / 2.0), (x + SWATCH, y + SWATCH / 2.0), colour),
                Key::Dashes => canvas.line([(x, y), (x + 16.0, y)], DASHED),
                Key::Nothing => {}
            }
            canvas.text(label, (x + key.indent(), y), FONT, Align::Left);
        }
    }
}
