//! A figure for each recording that no `plot` draws: a raster, traces, a heat map or a histogram, by its shape.

use indexmap::IndexMap;

use super::cells::heading;
use super::excerpt::{Excerpt, Row, Subject};
use super::{Exhibit, Run};
use crate::base::{count, counted, listed, show_rounded, typeset_unit};
use crate::ir::{ColumnRole, EXPECTATIONS, PlotKind, SPIKES, Statement, StatementKind, Study, Table, TableId};
use crate::output::figure::{Axis, Cells, Chart, Figure, Panel, Series, Sides};

/// As many as have a colour of their own.
const MOST_TRACES: usize = 8;
const FEWEST_COLUMNS: usize = 5;
const MOST_FIGURES: usize = 24;
const TIME: &str = "time (s)";

pub(super) fn exhibits(run: &Run) -> Vec<Exhibit> {
    let plotted = plotted(run.study);
    // Sweeps and branches cover the same times again, whereas the passes of a `for` follow each other.
    let apart = Vec::from_iter(run.study.survey.parallel_labels.iter().map(String::as_str));
    let tables = run.study.tables.iter().enumerate().map(|(k, table)| (TableId(k), table));
    let unplotted = tables
        .filter(|(id, table)| !table.is_report && *id != EXPECTATIONS && run.rows[id.0] > 0)
        .filter(|(id, _)| !plotted.contains(id) || run.plots.len() < run.study.figures.len());
    let passed_over = |table: &Table| Exhibit {
        name: table.name.clone(),
        svg: String::new(),
        caption: format!("Not drawn, since only the first {MOST_FIGURES} recordings are. A plot would draw it."),
    };
    let each = |(k, (id, table))| if k < MOST_FIGURES { exhibit(run, id, table, &apart) } else { passed_over(table) };
    unplotted.enumerate().map(each).collect()
}

fn plotted(study: &Study) -> Vec<TableId> {
    let mut tables = Vec::new();
    Statement::walk(study.summary.as_ref().map_or(&[], |summary| &summary.statements), &mut |statement| {
        if let StatementKind::Plot(plot) = &statement.kind {
            tables.extend(plot.table);
        }
    });
    tables
}

fn exhibit(run: &Run, id: TableId, table: &Table, apart: &[&str]) -> Exhibit {
    let has_synapses = table.columns.iter().any(|column| column.role == ColumnRole::Pre);
    let subject = match id {
        SPIKES => Subject::Spikes,
        _ if table.is_at_events => Subject::Spikes,
        _ if has_synapses => Subject::Synapses,
        _ => Subject::Others,
    };
    let drawn = Excerpt::read(table, subject, apart, run.stored).map(|excerpt| {
        let chart = chart(&excerpt, table, run.study);
        let caption = caption(&excerpt, chart.style, run.rows[id.0]);
        (Figure::of(&table.name, chart, Default::default()).draw().0.svg, caption)
    });
    let (svg, caption) = drawn.unwrap_or_else(|error| (String::new(), format!("Not drawn: {error}.")));
    let is_taken = run.study.figures.iter().any(|figure| figure.to_lowercase() == table.name.to_lowercase());
    Exhibit { name: if is_taken { format!("{}-overview", table.name) } else { table.name.clone() }, svg, caption }
}

fn chart(excerpt: &Excerpt, table: &Table, study: &Study) -> Chart {
    let unit = table.columns.last().map(|column| typeset_unit(&column.shown_unit().symbol));
    let value = unit.map(|unit| heading(&table.name, &unit)).unwrap_or_default();
    let samples = excerpt.panels.iter().map(|panel| panel.samples).max().unwrap_or(0);
    let has_neurons = table.columns.iter().any(|column| column.role == ColumnRole::Neuron);
    let (style, labels, mut panels) = match excerpt.subject {
        Subject::Spikes if table.is_at_events => (PlotKind::Points, [TIME, &value, ""], each_panel(excerpt, scatter)),
        Subject::Spikes => (PlotKind::Points, [TIME, "neuron", ""], raster(excerpt, study)),
        _ if excerpt.width <= MOST_TRACES => (PlotKind::Lines, [TIME, &value, ""], each_panel(excerpt, traces)),
        Subject::Others if samples >= FEWEST_COLUMNS => {
            let element = if has_neurons { "neuron" } else { "element" };
            (
                PlotKind::Heatmap,
                [TIME, element, &value],
                each_panel(excerpt, |rows| heat_map(rows, excerpt.panels.len())),
            )
        }
        _ => (PlotKind::Histogram(40), [&value, "fraction", ""], each_panel(excerpt, histogram)),
    };
    for (k, panel) in panels.iter_mut().enumerate() {
        panel.title = title(excerpt, k, false);
    }
    let [x, y, colour] = labels.map(|label| Axis { label: label.into(), ..Axis::default() });
    Chart { title: title(excerpt, 0, true), x, y, colour, panels, ..Chart::new(style) }
}

fn each_panel(excerpt: &Excerpt, draw: impl Fn(&[&Row]) -> Panel) -> Vec<Panel> {
    let rows = |panel: usize| Vec::from_iter(excerpt.rows.iter().filter(|row| row.panel == panel));
    (0..excerpt.panels.len()).map(|panel| draw(&rows(panel))).collect()
}

/// The labels that tell a panel from the others that are shown, or else those that tell all of them from the rest.
fn title(excerpt: &Excerpt, panel: usize, is_shared: bool) -> String {
    let labels = excerpt.panels.get(panel).into_iter().flat_map(|panel| &panel.labels).enumerate();
    let telling = labels.filter(|(k, (_, value))| {
        let varies = !value.is_empty() && excerpt.conditions.keys().any(|values| values[*k] != *value);
        varies && is_shared == excerpt.panels.iter().all(|other| other.labels[*k].1 == *value)
    });
    Vec::from_iter(telling.map(|(_, (name, value))| format!("{name} = {value}"))).join(", ")
}

/// A series for each `key`, named after its first row.
fn series<'r, K: std::hash::Hash + Eq>(
    rows: impl IntoIterator<Item = &'r Row>,
    key: impl Fn(&'r Row) -> K,
    label: impl Fn(&Row) -> String,
    point: impl Fn(&Row) -> (f64, f64),
) -> Panel {
    let mut all = IndexMap::new();
    for row in rows {
        let series = all.entry(key(row)).or_insert_with(|| Series { label: label(row), ..Series::default() });
        let (x, y) = point(row);
        series.x.push(x);
        series.y.push(y);
    }
    Panel { series: all.into_values().collect(), ..Panel::default() }
}

fn population(row: &Row) -> String {
    row.population.as_deref().unwrap_or("").to_string()
}

fn raster(excerpt: &Excerpt, study: &Study) -> Vec<Panel> {
    let point = |row: &Row| (row.time, row.indices[0]);
    let mut panels = each_panel(excerpt, |rows| series(rows.iter().copied(), |row| &row.population, population, point));
    let names = study.survey.populations.iter().map(ToString::to_string);
    Panel::stack(&mut panels, &Vec::from_iter(names.filter(|name| !name.is_empty())));
    panels
}

fn scatter(rows: &[&Row]) -> Panel {
    series(rows.iter().copied(), |row| &row.population, population, |row| (row.time, row.value))
}

fn traces(rows: &[&Row]) -> Panel {
    let label = |row: &Row| match row.indices {
        [first, _] if first.is_nan() => String::new(),
        [only, second] if second.is_nan() => format!("{}[{only}]", population(row)),
        [source, target] => format!("{source} → {target}"),
    };
    let key = |row: &Row| (row.element, row.indices.map(f64::to_bits));
    series(rows.iter().copied(), key, label, |row| (row.time, row.value))
}

/// Of the first and the last sample.
fn histogram(rows: &[&Row]) -> Panel {
    let last = rows.last().map_or(0, |row| row.sample);
    let label = |row: &Row| {
        let time = format!("at {} s", show_rounded(row.time, 6));
        row.population.as_ref().map_or(time.clone(), |population| format!("{population}, {time}"))
    };
    let ends = rows.iter().copied().filter(|row| row.sample == 0 || row.sample == last);
    series(ends, |row| (row.sample, &row.population), label, |row| (row.value, 0.0))
}

fn heat_map(rows: &[&Row], panels: usize) -> Panel {
    let spans_populations = rows.iter().any(|row| row.population != rows[0].population);
    let (mut columns, mut lines) = (IndexMap::new(), IndexMap::new());
    for row in rows {
        columns.entry(row.sample).or_insert_with(|| show_rounded(row.time, 4));
        let label = || if spans_populations { population(row) } else { row.indices[0].to_string() };
        lines.entry(row.element).or_insert_with(label);
    }
    let labels = [columns.values().cloned().collect(), lines.values().cloned().collect()];
    let mut cells = Cells::new(Sides::Labelled(labels), panels);
    for row in rows {
        if let Some(place) = columns.get_index_of(&row.sample).zip(lines.get_index_of(&row.element)) {
            cells.add(place.into(), row.value);
        }
    }
    Panel { cells, ..Panel::default() }
}

/// Says all that the figure leaves out.
fn caption(excerpt: &Excerpt, style: PlotKind, rows: usize) -> String {
    let (noun, elements) = match excerpt.subject {
        Subject::Spikes => ("spike", "neurons"),
        Subject::Synapses => ("value", "synapses"),
        Subject::Others => ("value", "rows"),
    };
    let [spacing, stride] = excerpt.halvings.map(|halvings| count(2f64.powi(halvings as i32)));
    let is_histogram = matches!(style, PlotKind::Histogram(_));
    let (panels, conditions) = (excerpt.panels.len(), excerpt.conditions.len());
    let has_middle_samples = excerpt.panels.iter().any(|panel| panel.samples > 2);
    let cuts = [
        (excerpt.rows_read < rows, format!("the first {}", counted(excerpt.rows_read as f64, noun))),
        (conditions > panels, format!("the first {panels} of {conditions} conditions")),
        (excerpt.has_other_seeds, "the first seed".into()),
        (excerpt.halvings[0] > 0, format!("one in {spacing} of the {elements}")),
        (excerpt.halvings[1] > 0 && !is_histogram, format!("one in {stride} of the sample times")),
        (is_histogram && has_middle_samples, "the first and the last sample".into()),
        (excerpt.window.is_finite(), format!("the first {} s", show_rounded(excerpt.window, 3))),
    ];
    let cuts = Vec::from_iter(cuts.into_iter().filter(|(applies, _)| *applies).map(|(_, cut)| cut));
    let all = counted(rows as f64, noun);
    if cuts.is_empty() { format!("{all}.") } else { format!("Of {all}, this shows {}.", listed(&cuts, "and")) }
}
