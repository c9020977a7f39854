//! Finds the series that lie on each other, so that they can be drawn in a way that leaves each one visible.

use super::marks::Mark;
use super::paint::PanelArea;

/// Among more lines than this, no reader follows a single one.
const MOST_COMPARED: usize = 32;
const SAMPLES: usize = 64;
/// Lines coincide if they are within so many pixels over this share of the earlier one. Mere crossings stay below it.
const NEAR: f64 = 2.0;
const SHARE: f64 = 0.2;

/// How many series lie under one, and how many on it.
#[derive(Clone, Copy, Default)]
pub struct Depth {
    pub under: usize,
    pub over: usize,
}

/// For each line, in the order in which they are drawn. With `ignores_zero`, a common floor is no coincidence.
pub fn depths(lines: &[&[Mark]], frame: &PanelArea, ignores_zero: bool) -> Vec<Depth> {
    let mut depths = vec![Depth::default(); lines.len()];
    let compared = if lines.len() <= MOST_COMPARED { lines.len() } else { 0 };
    let pairs = (0..compared).flat_map(|later| (0..later).map(move |earlier| (earlier, later)));
    let pairs =
        Vec::from_iter(pairs.filter(|&(earlier, later)| covers(lines[later], lines[earlier], frame, ignores_zero)));
    for &(earlier, later) in &pairs {
        depths[later].under = depths[later].under.max(depths[earlier].under + 1);
    }
    for &(earlier, later) in pairs.iter().rev() {
        depths[earlier].over = depths[earlier].over.max(depths[later].over + 1);
    }
    depths
}

fn covers(later: &[Mark], earlier: &[Mark], frame: &PanelArea, ignores_zero: bool) -> bool {
    let Some([first, last]) = earlier.first().zip(earlier.last()).map(|(a, b)| [a, b].map(|mark| frame.across(mark.x)))
    else {
        return false;
    };
    let [first, last] = [first, last].map(|x| x.clamp(frame.left, frame.left + frame.width));
    let places = (0..SAMPLES).map(|k| first + (last - first) * (k as f64 + 0.5) / SAMPLES as f64);
    let own = places.filter_map(|x| Some((x, height(earlier, x, frame)?)));
    let own = Vec::from_iter(own.filter(|&(_, y)| !ignores_zero || (y - frame.down(0.0)).abs() > NEAR));
    let hidden = own.iter().filter(|&&(x, y)| height(later, x, frame).is_some_and(|other| (other - y).abs() <= NEAR));
    !own.is_empty() && hidden.count() as f64 >= SHARE * own.len() as f64
}

/// Where a line passes a column of pixels.
fn height(marks: &[Mark], x: f64, frame: &PanelArea) -> Option<f64> {
    let next = marks.partition_point(|mark| frame.across(mark.x) < x - 1e-6);
    let (right, right_y) = marks.get(next).map(|mark| frame.place(mark.x, mark.y))?;
    if right <= x + 1e-6 {
        return Some(right_y);
    }
    let (left, left_y) = marks.get(next.checked_sub(1)?).map(|mark| frame.place(mark.x, mark.y))?;
    Some(left_y + (right_y - left_y) * (x - left) / (right - left))
}
