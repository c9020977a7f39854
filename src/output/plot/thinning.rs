//! Keeps no more of a plot's values than can be seen, however many there are. Few values are all kept.

use rustc_hash::FxHashMap;

use crate::base::Key;
use crate::ir::{Band, PlotKind};
use crate::output::figure::{Chart, Extent, MAX_PANELS, Scale, Series, bin_edges, bin_of};

/// So many values of all series together are kept.
const MOST_VALUES: usize = 500_000;
/// For the points of all panels together. A cell is smaller than a pixel.
const CELLS: usize = 1_200_000;
/// More than a panel has pixels across.
const MOST_COLUMNS: usize = 4_000;

/// What the first pass has found of a series.
pub struct Survey {
    pub panel: usize,
    values: usize,
    x: Extent,
    pub y: Extent,
    /// Whether each x is above the one before, so that no two rows are averaged.
    is_rising: bool,
}

impl Survey {
    pub fn new(panel: usize) -> Survey {
        Survey { panel, values: 0, x: Extent::EMPTY, y: Extent::EMPTY, is_rising: true }
    }

    pub fn add(&mut self, chart: &Chart, x: f64, y: f64) {
        self.values += 1;
        if chart.x.admits(x) {
            self.is_rising &= x > self.x.high;
            self.x = self.x.with(x);
        }
        if chart.y.admits(y) {
            self.y = self.y.with(y);
        }
    }
}

/// What is kept of one series.
enum Keeper {
    All,
    /// A panel that is not drawn.
    Nothing,
    /// One of the points in each cell of its panel, which stands for them all.
    Cells(usize),
    /// The lowest and the highest point of a line in each column, so that no peak is lost.
    Extremes {
        column: Option<i64>,
        low: [f64; 2],
        high: [f64; 2],
    },
    /// The moments of the values at each x.
    Means,
    /// The count in each bin, and that of the values beyond them.
    Bins(Vec<f64>),
}

#[derive(Clone, Copy, Default)]
struct Cell {
    point: [f64; 2],
    series: u32,
    count: u32,
}

#[derive(Default)]
struct Moments {
    count: f64,
    mean: f64,
    squares: f64,
}

pub struct Thinning<'c> {
    chart: &'c Chart,
    series: Vec<Series>,
    keepers: Vec<Keeper>,
    /// By series, the x axis of its panel.
    x: Vec<Scale<'c>>,
    x_extent: Extent,
    /// By panel, the scale of its y and its cells. Each has `shape` columns and rows.
    grids: Vec<(Scale<'c>, Vec<Cell>)>,
    shape: [usize; 2],
    columns: usize,
    edges: Vec<f64>,
    /// By series and x. Only one in `stride` of the x are kept, the same for all series.
    moments: FxHashMap<(usize, u64), Moments>,
    stride: u64,
    added: u64,
}

impl<'c> Thinning<'c> {
    pub fn new(chart: &'c Chart, series: Vec<Series>, surveys: &[Survey]) -> Self {
        let are_few = surveys.iter().map(|survey| survey.values).sum::<usize>() <= MOST_VALUES;
        let x_extent = surveys.iter().fold(Extent::EMPTY, |all, survey| all.and(survey.x));
        let edges =
            if let PlotKind::Histogram(bins) = chart.style { bin_edges(&chart.x, x_extent, bins) } else { Vec::new() };
        let keeper = |(series, survey): (&Series, &Survey)| match chart.style {
            _ if are_few => Keeper::All,
            _ if survey.panel >= MAX_PANELS => Keeper::Nothing,
            PlotKind::Points if !series.is_dashed => Keeper::Cells(survey.panel),
            PlotKind::Histogram(_) if !series.is_dashed => Keeper::Bins(vec![0.0; edges.len()]),
            _ if survey.is_rising => Keeper::Extremes { column: None, low: [0.0; 2], high: [0.0; 2] },
            _ if matches!(chart.look.band, Band::Quantiles(_)) => Keeper::All,
            _ => Keeper::Means,
        };
        let keepers = Vec::from_iter(series.iter().zip(surveys).map(keeper));
        let panels =
            keepers.iter().filter_map(|it| if let Keeper::Cells(panel) = it { Some(panel + 1) } else { None }).max();
        let rows = (CELLS / panels.unwrap_or(1) / 2).isqrt();
        let grid = |panel: usize| {
            let extent = surveys.iter().filter(|it| it.panel == panel).fold(Extent::EMPTY, |all, it| all.and(it.y));
            (Scale::covering(&chart.y, extent).limited(), vec![Cell::default(); 2 * rows * rows])
        };
        let mut by_panel = FxHashMap::<usize, Extent>::default();
        for survey in surveys {
            let extent = by_panel.entry(survey.panel).or_insert(Extent::EMPTY);
            *extent = extent.and(survey.x);
        }
        let across = |survey: &Survey| if chart.look.parts_x { by_panel[&survey.panel] } else { x_extent };
        Thinning {
            chart,
            keepers,
            x: surveys.iter().map(|survey| Scale::covering(&chart.x, across(survey)).limited()).collect(),
            x_extent,
            grids: (0..panels.unwrap_or(0)).map(grid).collect(),
            shape: [2 * rows, rows],
            columns: (MOST_VALUES / 2 / series.len().max(1)).clamp(1, MOST_COLUMNS),
            edges,
            moments: FxHashMap::default(),
            stride: 1,
            added: 0,
            series,
        }
    }

    pub fn add(&mut self, k: usize, x: f64, y: f64) {
        let series = &mut self.series[k];
        self.added += 1;
        match &mut self.keepers[k] {
            Keeper::All => series.push([x, y]),
            Keeper::Nothing => {}
            _ if !self.chart.x.admits(x) || !y.is_finite() => {}
            Keeper::Bins(counts) => counts[bin_of(&self.edges, x).unwrap_or(self.edges.len() - 1)] += 1.0,
            Keeper::Cells(panel) => {
                let (scale, cells) = &mut self.grids[*panel];
                if self.x[k].shows(x) && scale.shows(y) {
                    let place = |fraction: f64, cells: usize| ((fraction * cells as f64) as usize).min(cells - 1);
                    let [columns, rows] = self.shape;
                    let cell =
                        &mut cells[place(scale.fraction(y), rows) * columns + place(self.x[k].fraction(x), columns)];
                    cell.count = cell.count.saturating_add(1);
                    // Each has the same chance, so no series hides another, and the cells leave no pattern.
                    if Key::default().bits(self.added).is_multiple_of(cell.count.into()) {
                        (cell.point, cell.series) = ([x, y], k as u32);
                    }
                }
            }
            Keeper::Extremes { column, low, high } => {
                // Of the points beyond an end of the axis, only the nearest matters.
                let own =
                    ((self.x[k].place(x) * self.columns as f64).floor() as i64).clamp(-1, self.columns as i64 + 1);
                if *column != Some(own) {
                    if column.is_some() {
                        series.push_extremes(*low, *high);
                    } else if own >= 0 {
                        series.push([x, y]);
                    }
                    (*column, *low, *high) = (Some(own), [x, y], [x, y]);
                } else if own < 0 {
                    (*low, *high) = ([x, y], [x, y]);
                } else if own <= self.columns as i64 && y < low[1] {
                    *low = [x, y];
                } else if own <= self.columns as i64 && y > high[1] {
                    *high = [x, y];
                }
            }
            Keeper::Means if self.x[k].shows(x) => self.add_to_mean(k, x, y),
            Keeper::Means => {}
        }
    }

    fn add_to_mean(&mut self, series: usize, x: f64, y: f64) {
        let is_kept = |x: u64, stride: u64| Key::default().with(x).bits(0).is_multiple_of(stride);
        if !is_kept(x.to_bits(), self.stride) {
            return;
        }
        let moments = self.moments.entry((series, x.to_bits())).or_default();
        let before = moments.mean;
        moments.count += 1.0;
        moments.mean += y / moments.count - before / moments.count;
        moments.squares += (y - before) * (y - moments.mean);
        if self.moments.len() > MOST_VALUES.max(2 * self.series.len()) {
            self.stride *= 2;
            self.moments.retain(|&(_, x), _| is_kept(x, self.stride));
        }
    }

    /// The series, and one in how many of their x are left if some have been dropped.
    pub fn finish(mut self) -> (Vec<Series>, Option<u64>) {
        for cell in self.grids.iter().flat_map(|(_, cells)| cells).filter(|cell| cell.count > 0) {
            self.series[cell.series as usize].push_many(cell.point, cell.count.into());
        }
        let mut moments = Vec::from_iter(self.moments);
        moments.sort_by(|((_, a), _), ((_, b), _)| f64::from_bits(*a).total_cmp(&f64::from_bits(*b)));
        for ((series, x), Moments { count, mean, squares }) in moments {
            self.series[series].push_many([f64::from_bits(x), mean], count);
            self.series[series].deviations.push((squares / (count - 1.0).max(1.0)).sqrt());
        }
        for (series, keeper) in self.series.iter_mut().zip(self.keepers) {
            match keeper {
                Keeper::Extremes { column: Some(_), low, high } => series.push_extremes(low, high),
                Keeper::Bins(counts) if self.x_extent.low <= self.x_extent.high => {
                    for (bin, &count) in self.edges.windows(2).zip(&counts) {
                        series.push_many(
                            [bin[0].midpoint(bin[1]).clamp(self.x_extent.low, self.x_extent.high), 0.0],
                            count,
                        );
                    }
                    // The extremes give the same bins again, and one of them lies beyond those if any value does.
                    let mut ends = [self.x_extent.low, self.x_extent.high];
                    ends.sort_by_key(|&end| bin_of(&self.edges, end).is_some());
                    series.push_many([ends[0], 0.0], counts[self.edges.len() - 1]);
                    series.push_many([ends[1], 0.0], 0.0);
                }
                _ => {}
            }
        }
        (self.series, (self.stride > 1).then_some(self.stride))
    }
}

impl Series {
    fn push(&mut self, [x, y]: [f64; 2]) {
        self.x.push(x);
        self.y.push(y);
    }

    fn push_many(&mut self, point: [f64; 2], count: f64) {
        self.push(point);
        self.counts.push(count);
    }

    fn push_extremes(&mut self, low: [f64; 2], high: [f64; 2]) {
        for point in if low[0] <= high[0] { [low, high] } else { [high, low] } {
            if self.x.last() != Some(&point[0]) {
                self.push(point);
            }
        }
    }
}
