//! One chart as it is drawn: a grid of panels, and the titles, ticks, legend and notes around it. Lengths are in pixels.

use super::axes::{LABEL_FONT, Side, TICK_FONT};
use super::canvas::{Align, Canvas, Pen, Point};
use super::cells::Sides;
use super::colour::{Colour, GREY, INK};
use super::font::{shortened, text_width};
use super::legend::Legend;
use super::marks::{self, PanelMarks};
use super::paint::{Painter, PanelArea};
use super::scale::{Extent, Scale};
use super::shades::Shades;
use super::{Axis, Chart, heatmap, scatter};

/// The room for a line of text: an axis label or a title, a panel's title, and a note.
const LABEL_LINE: f64 = 26.0;
const PANEL_LINE: f64 = 22.0;
const NOTE_LINE: f64 = 16.0;
/// Between panels, and before a legend or a colour bar.
const SPACE: f64 = 16.0;
const GRID: Pen = Pen::solid(Colour::of(0xE8E8E8), 1.0);
const FRAME: Pen = Pen::solid(INK, 1.25);

pub struct View<'a> {
    chart: &'a Chart,
    panels: Vec<PanelMarks<'a>>,
    /// For x and y, the one of all panels, or one for each. Cells have neither.
    pub scales: [Vec<Scale<'a>>; 2],
    legend: Legend<'a>,
    shades: Option<Shades<'a>>,
    /// Columns and rows.
    pub grid: [usize; 2],
    /// For x and y: whether a neighbour on the page has the tick labels for both.
    pub is_unlabelled: [bool; 2],
    /// On paper the legend stands above the panels, where it takes least room, and there is no grid.
    is_on_paper: bool,
}

/// What surrounds the panels at some size of theirs.
pub struct Surround {
    /// Left and right, and above and below.
    pub margins: [[f64; 2]; 2],
    /// Between columns, and between rows.
    pub gaps: [f64; 2],
    /// By panel, the level side and the upright one.
    sides: Vec<[Side; 2]>,
    note: String,
    /// The width that a legend above the panels may have.
    legend_room: f64,
}

fn line_for(text: &str, room: f64) -> f64 {
    if text.is_empty() { 0.0 } else { room }
}

impl<'a> View<'a> {
    pub fn new(chart: &'a Chart, is_on_paper: bool) -> Self {
        let panels = marks::of_chart(chart);
        let (count, legend) = (panels.len(), Legend::new(chart, &panels));
        let usual_columns = if count <= 3 { count } else { (count as f64).sqrt().ceil() as usize };
        let columns = chart.look.columns.unwrap_or(usual_columns).min(count);
        let (mut scales, mut shades) = (Default::default(), None);
        if chart.style.has_cells() {
            let means = panels.iter().flat_map(|it| it.panel.cells.means.iter().copied());
            shades = Some(Shades::new(&chart.colour, Extent::of(&chart.colour, means)));
        } else {
            let x = Scale::horizontal(chart, &panels);
            let ys =
                panels.chunks(if chart.look.parts_y { 1 } else { count }).map(|some| Scale::vertical(chart, some, &x));
            let ys = ys.collect();
            let own = || panels.chunks(1).map(|one| Scale::horizontal(chart, one)).collect();
            scales = [if chart.look.parts_x { own() } else { vec![x] }, ys];
        }
        let grid = [columns, count.div_ceil(columns)];
        View { chart, panels, scales, legend, shades, grid, is_unlabelled: [false; 2], is_on_paper }
    }

    /// The size of a panel where nothing else decides it. The figure then has about a slide's shape.
    pub fn usual_frame(&self) -> Point {
        let count = self.panels.len();
        let side = if count == 1 {
            500.0
        } else if count <= 4 {
            360.0
        } else {
            300.0
        };
        match (self.chart.style.has_cells(), count, self.grid[0]) {
            (true, ..) => self.shaped((side, side)),
            (_, 1, _) => (760.0, 440.0),
            (_, _, 1) => (760.0, 200.0),
            (_, 2, _) => (480.0, 400.0),
            (_, 3, _) => (340.0, 400.0),
            (_, 4, _) => (480.0, 260.0),
            _ => (320.0, 200.0),
        }
    }

    /// The largest panel within this size that has the shape which its cells ask for.
    pub fn shaped(&self, (width, height): Point) -> Point {
        let shape = self.panels[0].panel.cells.shape().filter(|_| self.chart.style.has_cells());
        shape.map_or((width, height), |shape| (width.min(height / shape), height.min(width * shape)))
    }

    /// From the first panel's left or top to the last one's other end.
    pub fn span(&self, frame: Point, surround: &Surround) -> Point {
        let along =
            |axis: usize, length: f64| self.grid[axis] as f64 * (length + surround.gaps[axis]) - surround.gaps[axis];
        (along(0, frame.0), along(1, frame.1))
    }

    fn scale(&self, axis: usize, panel: usize) -> &Scale<'a> {
        self.scales[axis].get(panel).unwrap_or(&self.scales[axis][0])
    }

    /// Panels that share a range have its labels only at the edge of the grid.
    fn sides(&self, panel: usize, (width, height): Point) -> [Side; 2] {
        let plain = Axis::default();
        let (level, upright) = match &self.panels[panel].panel.cells.sides {
            _ if self.shades.is_none() => {
                (Side::level(self.scale(0, panel), width), Side::upright(self.scale(1, panel), height))
            }
            Sides::Labelled([columns, rows]) => return [Side::of_columns(columns, width), Side::of_rows(rows, height)],
            &Sides::Measured { extents: [x, y], .. } => {
                (Side::level(&Scale::covering(&plain, x), width), Side::upright(&Scale::covering(&plain, y), height))
            }
        };
        let is_lowest =
            (panel + self.grid[0] >= self.panels.len() || self.scales[0].len() > 1) && !self.is_unlabelled[0];
        let is_leftmost = (panel.is_multiple_of(self.grid[0]) || self.scales[1].len() > 1) && !self.is_unlabelled[1];
        [
            if is_lowest { level } else { level.without_labels() },
            if is_leftmost { upright } else { upright.without_labels() },
        ]
    }

    fn note(&self, frame: Point) -> String {
        let chart = self.chart;
        let solid = self.panels.iter().flat_map(|panel| &panel.traces).filter(|trace| !trace.series.is_dashed);
        let mut notes = vec![chart.pooling(solid.flat_map(|trace| &trace.marks).any(|mark| mark.is_average))];
        if self.scales[0].iter().any(|x| scatter::is_dense(chart, &self.panels, x, frame)) {
            notes.push("darker is denser".into());
        }
        let unplaced = marks::lack_a_place(chart, &self.panels).then(|| "values ≤ 0 left out".into());
        let all = chart
            .omissions()
            .into_iter()
            .chain(unplaced)
            .chain(chart.look.note.clone().map_or(notes, |note| vec![note]));
        Vec::from_iter(all.filter(|note| !note.is_empty())).join("; ")
    }

    fn label(&self, axis: usize) -> &str {
        if self.is_unlabelled[axis] { "" } else { &[&self.chart.x, &self.chart.y][axis].label }
    }

    fn panel_titles(&self) -> f64 {
        self.panels.iter().map(|it| line_for(&it.panel.title, PANEL_LINE)).fold(0.0, f64::max)
    }

    pub fn surround(&self, frame: Point) -> Surround {
        let (sides, [columns, rows]) =
            (Vec::from_iter((0..self.panels.len()).map(|k| self.sides(k, frame))), self.grid);
        let most = |is_counted: &dyn Fn(usize) -> bool, room: &dyn Fn(&[Side; 2]) -> f64| {
            sides.iter().enumerate().filter(|(k, _)| is_counted(*k)).map(|(_, sides)| room(sides)).fold(0.0, f64::max)
        };
        let (width, height) = (|sides: &[Side; 2]| sides[1].width(), |sides: &[Side; 2]| sides[0].height());
        let overhang = most(&|_| true, &|sides| sides[0].overhang(frame.0));
        let gaps = [
            most(&|k| k % columns > 0, &width) + (SPACE / 2.0).max(2.0 * overhang + SPACE / 3.0),
            most(&|k| k + columns < sides.len(), &height) + self.panel_titles() + SPACE / 2.0,
        ];
        let (note, all_rows) = (self.note(frame), rows as f64 * (frame.1 + gaps[1]) - gaps[1]);
        let legend_room = if self.is_on_paper { columns as f64 * (frame.0 + gaps[0]) - gaps[0] } else { 0.0 };
        let legend = self.legend.size(legend_room);
        let beside = match &self.shades {
            Some(shades) => SPACE + shades.bar_width(all_rows.min(2.0 * frame.1)),
            None if !self.is_on_paper && legend.0 > 0.0 => 1.5 * SPACE + legend.0,
            None => 0.0,
        };
        let above = line_for(&self.chart.title, LABEL_LINE)
            + self.panel_titles()
            + if self.is_on_paper { legend.1 } else { 0.0 };
        let left = line_for(self.label(1), LABEL_LINE) + most(&|k| k % columns == 0, &width);
        let below = most(&|k| k + columns >= sides.len(), &height)
            + line_for(self.label(0), LABEL_LINE)
            + line_for(&note, NOTE_LINE);
        Surround {
            margins: [[left, beside.max(overhang)], [above + TICK_FONT / 2.0, below]],
            gaps,
            sides,
            note,
            legend_room,
        }
    }

    /// `corner` is that of the first panel, and `indent` how far left of it the y axis's label has its room.
    pub fn draw(&self, canvas: &mut Canvas, (corner, indent): (Point, f64), frame: Point, surround: &Surround) {
        let ((left, top), (width, height)) = (corner, self.span(frame, surround));
        let (middle, [[_, right], [above, below]]) = ((left + width / 2.0, top + height / 2.0), surround.margins);
        let across = width + 2.0 * right.min(indent).max(SPACE / 2.0);
        canvas.fitted_text(
            &self.chart.title,
            (middle.0, top - above + LABEL_LINE / 2.0),
            LABEL_FONT,
            across,
            Align::Centre,
        );
        let bottom = top + height + below - line_for(&surround.note, NOTE_LINE);
        canvas.fitted_text(self.label(0), (middle.0, bottom - 0.45 * LABEL_LINE), LABEL_FONT, across, Align::Centre);
        // A long label grows downwards, since the figure's letter stands above it.
        let down = height + below.min(3.0 * SPACE);
        let level = middle.1.max(top + text_width(self.label(1), LABEL_FONT).min(down) / 2.0);
        canvas.fitted_text(self.label(1), (left - indent + 0.4 * LABEL_LINE, level), LABEL_FONT, down, Align::Upright);
        let note = shortened(&surround.note, 0.8 * TICK_FONT, indent + width + right);
        canvas.text_in(GREY, &note, (left + width + right, bottom + NOTE_LINE / 2.0), 0.8 * TICK_FONT, Align::Right);

        if let Some(shades) = &self.shades {
            shades.draw_bar(canvas, (left + width + SPACE, top), height.min(2.0 * frame.1));
        } else if self.is_on_paper {
            let legend_top = top - self.panel_titles() - self.legend.size(surround.legend_room).1 - TICK_FONT / 3.0;
            self.legend.draw(canvas, (left, legend_top), surround.legend_room);
        } else {
            self.legend.draw(canvas, (left + width + 1.5 * SPACE, top), 0.0);
        }
        for (k, sides) in surround.sides.iter().enumerate() {
            let (column, row) = ((k % self.grid[0]) as f64, (k / self.grid[0]) as f64);
            let corner = (left + column * (frame.0 + surround.gaps[0]), top + row * (frame.1 + surround.gaps[1]));
            self.draw_panel(canvas, k, corner, frame, sides);
        }
    }

    fn draw_panel(
        &self,
        canvas: &mut Canvas,
        k: usize,
        (left, top): Point,
        (width, height): Point,
        [level, upright]: &[Side; 2],
    ) {
        let (marks, bottom) = (&self.panels[k], top + height);
        if let Some(shades) = &self.shades {
            heatmap::paint(canvas, &marks.panel.cells, shades, (left, top), (width, height));
            level.draw_level(canvas, (left, bottom), width);
            upright.draw_upright(canvas, (left, bottom), height);
        } else {
            let frame = PanelArea { left, top, width, height, x: self.scale(0, k), y: self.scale(1, k) };
            let painter = Painter::new(self.chart, &self.panels, &frame, &self.legend);
            for y in upright.marks.iter().filter(|_| !self.is_on_paper).map(|along| bottom - along * height) {
                canvas.line([(left, y), (left + width, y)], GRID);
            }
            painter.shade(canvas, &marks.panel.shaded);
            upright.draw_upright(canvas, (left, bottom), height);
            level.draw_level(canvas, (left, bottom), width);
            canvas.line([(left, top), (left, bottom), (left + width, bottom)], FRAME);
            painter.paint(canvas, marks);
        }
        let title = (left + width / 2.0, top - 0.55 * PANEL_LINE);
        canvas.fitted_text(&marks.panel.title, title, TICK_FONT, width + SPACE / 2.0, Align::Centre);
    }
}
