//! Sets the charts of a figure on its page, with their panels in line. Lengths are in pixels unless they say otherwise.

use super::axes::TICK_FONT;
use super::canvas::{Align, Canvas, Point};
use super::view::{Surround, View};
use super::{Drawing, Figure};
use crate::base::Diagnostic;
use crate::ir::Paper;

const MILLIMETRES_PER_POINT: f64 = Paper::MILLIMETRES_PER_INCH / Paper::POINTS_PER_INCH;
const TITLE_FONT: f64 = 20.0;
const LETTER_FONT: f64 = 21.0;
/// The room for the figure's title, and that for a letter above its chart.
const TITLE_LINE: f64 = 32.0;
const LETTER_LINE: f64 = 24.0;
/// Around each chart.
const PADDING: f64 = 7.0;
/// No panel is made smaller, even if its labels then run into its neighbour's.
const SMALLEST_FRAME: f64 = 24.0;

/// A chart's share of the page.
struct Slot {
    /// From left to right, and from top to bottom.
    extent: [[f64; 2]; 2],
    frame: Point,
    surround: Surround,
    /// Those of the surround, widened so that its panels are in line with its neighbours'.
    margins: [[f64; 2]; 2],
}

impl Figure {
    /// The drawing, and a warning if its labels leave a chart no room.
    pub fn draw(&self) -> (Drawing, Option<Diagnostic>) {
        let (arrangement, paper) = (&self.arrangement, self.arrangement.paper);
        // A tick label has the same size in pixels in every figure, so the size of the font sets that of a pixel.
        let pixel = paper.font_size * MILLIMETRES_PER_POINT / TICK_FONT;
        let mut views = Vec::from_iter(self.charts.iter().map(|chart| View::new(chart, paper.size.is_some())));
        self.share_axes(&mut views);
        let (size, slots) = match paper.size {
            Some([width, height]) => {
                ((width / pixel, height / pixel), self.arranged(&views, (width / pixel, height / pixel)))
            }
            None => around_usual_panels(&views[0]),
        };
        let mut canvas = Canvas::new(size, paper.size);
        canvas.fitted_text(&arrangement.title, (size.0 / 2.0, TITLE_LINE / 2.0), TITLE_FONT, size.0, Align::Centre);
        for ((view, slot), place) in views.iter().zip(&slots).zip(&arrangement.places) {
            let ([[left, _], [top, _]], [[indent, _], [above, _]]) = (slot.extent, slot.margins);
            canvas.bold_text(&place.letter, (left, top + LETTER_FONT / 2.0), LETTER_FONT);
            view.draw(&mut canvas, ((left + indent, top + above), indent), slot.frame, &slot.surround);
        }
        let cramped = slots
            .iter()
            .zip(&views)
            .position(|(slot, view)| slot.room(view, 0).min(slot.room(view, 1)) < SMALLEST_FRAME - 0.5);
        let warning = cramped.map(|k| {
            let (figure, plot) = (&arrangement.name, &arrangement.places[k].plot);
            let whose = if figure == plot { "its panels".into() } else { format!("the panels of `{plot}`") };
            Diagnostic::warning(format!("the figure `{figure}` is too small for {whose} and their labels"))
                .help("give it more `width` or `height`, or a smaller `font_size`")
        });
        let cut = canvas.cut_text.take().filter(|_| paper.size.is_some()).map(|text| {
            Diagnostic::warning(format!("`{}` has no room for all of \"{text}\"", arrangement.name))
                .help("shorten the text, or give more `width` or `height`, or a smaller `font_size`")
        });
        let warning = warning.or(cut);
        let (name, svg) = (arrangement.name.clone(), canvas.finish());
        (Drawing { name, svg, is_part: self.is_part, width: size.0 * pixel, dpi: paper.dpi }, warning)
    }

    /// Of the charts that share an axis, only those have its labels that no other stands right below, or right left of.
    fn share_axes(&self, views: &mut [View]) {
        let extent = |k: usize| self.arrangement.places[k].extent;
        for (axis, group) in
            (0..2).flat_map(|axis| self.arrangement.shared[axis].iter().map(move |group| (axis, group)))
        {
            // The range of a blank chart is made up, and must not widen the others.
            let filled = group.iter().filter(|&&k| !self.charts[k].is_blank());
            let all = Vec::from_iter(filled.flat_map(|&k| views[k].scales[axis].iter().cloned()));
            if all.is_empty() {
                continue;
            }
            for &k in group {
                let stands_outside = |&other: &usize| {
                    let gap = if axis == 0 {
                        extent(other)[1][0] - extent(k)[1][1]
                    } else {
                        extent(k)[0][0] - extent(other)[0][1]
                    };
                    gap.abs() < 1e-9 && views[other].grid[axis] == views[k].grid[axis]
                };
                views[k].is_unlabelled[axis] = group.iter().any(stands_outside);
                for scale in &mut views[k].scales[axis] {
                    *scale = scale.clone().shared_with(&all);
                }
            }
        }
    }

    fn arranged(&self, views: &[View], (width, height): Point) -> Vec<Slot> {
        let (places, title) =
            (&self.arrangement.places, if self.arrangement.title.is_empty() { 0.0 } else { TITLE_LINE });
        let slot = |(view, place): (&View, &crate::ir::Place)| {
            let [[left, right], [top, bottom]] = place.extent;
            let down = |share: f64| title + share * (height - title);
            let extent = [
                [left * width + PADDING, right * width - PADDING],
                [down(top) + PADDING / 2.0, down(bottom) - PADDING / 2.0],
            ];
            let guess =
                |axis: usize| (0.7 * (extent[axis][1] - extent[axis][0]) / view.grid[axis] as f64).max(SMALLEST_FRAME);
            let frame = view.shaped((guess(0), guess(1)));
            Slot { extent, frame, surround: view.surround(frame), margins: Default::default() }
        };
        let mut slots = Vec::from_iter(views.iter().zip(places).map(slot));
        // The ticks depend on the size of a panel, and that on the room for their labels. Two more rounds settle both.
        for is_last in [false, false, true] {
            for k in 0..slots.len() {
                let widest = |axis: usize, end: usize| {
                    // A colour bar is no reason to make a neighbour narrow, unless the two are to be read together.
                    let shares = |other: usize| {
                        self.arrangement.shared[0].iter().any(|it| it.contains(&k) && it.contains(&other))
                    };
                    let counts = |other: usize| (axis, end) != (0, 1) || other == k || shares(other);
                    let is_in_line =
                        |&other: &usize| (slots[other].extent[axis][end] - slots[k].extent[axis][end]).abs() < 0.5;
                    let in_line = (0..slots.len()).filter(is_in_line).filter(|&other| counts(other));
                    in_line.map(|other| slots[other].surround.margins[axis][end]).fold(0.0, f64::max)
                };
                slots[k].margins = [0, 1].map(|axis| [0, 1].map(|end| widest(axis, end)));
                if places.iter().any(|place| !place.letter.is_empty()) {
                    slots[k].margins[1][0] = slots[k].margins[1][0].max(LETTER_LINE);
                }
            }
            for (slot, view) in slots.iter_mut().zip(views) {
                slot.frame =
                    view.shaped((slot.room(view, 0).max(SMALLEST_FRAME), slot.room(view, 1).max(SMALLEST_FRAME)));
                if !is_last {
                    slot.surround = view.surround(slot.frame);
                }
            }
        }
        slots
    }
}

impl Slot {
    /// The length that is left for each panel.
    fn room(&self, view: &View, axis: usize) -> f64 {
        let (gap, [start, end], [before, after]) = (self.surround.gaps[axis], self.extent[axis], self.margins[axis]);
        (end - start - before - after + gap) / view.grid[axis] as f64 - gap
    }
}

/// The size of the page for a chart that has been given none.
fn around_usual_panels(view: &View) -> (Point, Vec<Slot>) {
    let frame = view.usual_frame();
    let surround = view.surround(frame);
    let (margins, span) = (surround.margins, view.span(frame, &surround));
    let extent = [(0, span.0), (1, span.1)]
        .map(|(axis, span)| [2.0 * PADDING, 2.0 * PADDING + margins[axis][0] + span + margins[axis][1]]);
    let [width, height] = extent.map(|[_, end]| (end + 2.0 * PADDING).ceil());
    ((width, height), vec![Slot { extent, frame, surround, margins }])
}
