//! What plots draw, read back from their SVG.

use crate::common::Experiment;

pub fn svg(source: &str) -> String {
    std::fs::read_to_string(Experiment::text(source).succeeds().path("map.svg")).unwrap()
}

/// A figure of a report with these columns.
pub fn of_columns(columns: &str, fields: &str) -> String {
    svg(&format!("protocol {{ report map {{ {columns} }} }}\nsummary {{ plot map {{ {fields} }} }}\n"))
}

/// The texts in the order in which they are drawn, joined by spaces.
pub fn texts(svg: &str) -> String {
    svg.lines().filter(|line| !line.starts_with('<')).collect::<Vec<_>>().join(" ")
}

const HEATMAP: &str = "kind = heatmap, x = a, y = b, colour = c";

#[test]
fn cells_are_means_in_the_order_of_their_keys() {
    let columns = "a = [7, 3, 3, 7, 7], b = [1, 1, 2, 2, 2], c = [11, 12, 13, 20, 30]";
    let plain = texts(&of_columns(columns, HEATMAP));
    assert!(plain.ends_with("13 25 12 11 3 7 1 2"), "{plain}");
    let reordered = texts(&of_columns(columns, "kind = heatmap, x = [-a, a], y = b, colour = c"));
    assert!(reordered.ends_with("25 13 11 12 −7 −3 1 2"), "{reordered}");
}

#[test]
fn a_few_bars_have_their_ticks_under_them() {
    let figure = texts(&of_columns("a = [1, 8.5], b = [30, 50]", "kind = bars, x = a, y = b"));
    assert!(figure.ends_with("50 1 8.5"), "{figure}");
}

#[test]
fn points_too_many_to_tell_apart_are_shaded_by_their_density() {
    // The left half has three times as many as the right.
    let columns = "let k = 0..800000, a = mod(k, 997) / 997 + (mod(k, 4) == 0), b = mod(k, 1009)";
    let figure = of_columns(columns, "kind = points, x = a, y = b");
    let shades = figure.matches("shape-rendering").count();
    assert!(texts(&figure).contains("darker is denser") && (3..=8).contains(&shades), "{shades} shades");
}

#[test]
fn a_figure_says_what_it_pools() {
    let network = "neuron Cell(drive = 0) { state v = 0; dv/dt = drive / ms; spike when v > 1 { v = 0 } }
        population E = 1 of Cell()
        protocol {
          record spikes of E; record v = E.v
          branch k in [1, 3] { set E.drive = k; for part in 0..2 { run 3 ms } }
        }";
    let note = |plot: &str| texts(&svg(&format!("{network}\nsummary {{ plot {plot} }}")));
    assert!(note("v as map").contains("mean ± s.d. over k "));
    assert!(note("spikes as map").contains("all k overlaid"));
    assert!(
        !note("v as map { panels = k }").contains("s.d.") && !note("spikes as map { by = k }").contains("overlaid")
    );
}

#[test]
fn cells_say_what_they_average_over() {
    let protocol = "sweep seed in [1, 2]
        sweep gain in [1, 3]
        protocol { for row in 0..2 { report map { a = [0, 1], b = row, c = gain * seed } } }";
    let note = |fields: &str| texts(&svg(&format!("{protocol}\nsummary {{ plot map {{ x = a, y = b, {fields} }} }}")));
    for kind in ["heatmap", "map"] {
        let both = note(&format!("kind = {kind}, colour = c"));
        assert!(both.contains("mean over seed and gain ") && !both.contains("row"), "{both}");
        let one = note(&format!("kind = {kind}, colour = c, panels = seed"));
        assert!(one.contains("mean over gain "), "{one}");
        assert!(!note(&format!("kind = {kind}, colour = c, panels = gain, where = seed == 1")).contains("mean over"));
    }
    assert!(note("kind = map").contains("mean over seed "));
    // The first cell and the last are each of one seed alone.
    let ragged = "sweep seed in [1, 2]\nprotocol { report map { a = [0, 1] + seed, b = 0, c = seed } }";
    for kind in ["heatmap", "map"] {
        let figure = svg(&format!("{ragged}\nsummary {{ plot map {{ x = a, y = b, colour = c, kind = {kind} }} }}"));
        assert!(texts(&figure).contains("mean over seed "), "{kind}");
    }
}

#[test]
fn panels_have_one_size_of_mark_so_that_the_fuller_looks_darker() {
    let columns = "let k = 0..120000, a = mod(k, 997), b = mod(k, 1009), c = mod(k, 10) == 0";
    let figure = of_columns(columns, "kind = points, x = a, y = b, panels = c");
    let scales = Vec::from_iter(figure.split("scale(").skip(1).map(|rest| rest.split(')').next()));
    assert!(scales.len() == 2 && scales[0] == scales[1], "{scales:?}");
}

#[test]
fn both_signs_get_a_diverging_scale_around_zero() {
    let (white, yellow) = ("#F7F7F7", "#FDE725");
    let signed = of_columns("a = 0..3, b = 0, c = [-1, 0, 4]", HEATMAP);
    assert_eq!(signed.matches(white).count(), 2, "the bar, and the cell that is 0");
    assert!(texts(&signed).contains("−4 −2 0 2 4") && !signed.contains(yellow));
    let positive = of_columns("a = 0..3, b = 0, c = [1, 0, 4]", HEATMAP);
    assert!(positive.contains(yellow) && !positive.contains(white));
}

#[test]
fn each_panel_has_its_own_columns() {
    let figure =
        of_columns("a = [1, 2, 5], b = 0, c = 9, p = [\"one\", \"one\", \"two\"]", &format!("{HEATMAP}, panels = p"));
    assert!(texts(&figure).ends_with("9 9 1 2 0 one 9 5 0 two"), "{}", texts(&figure));
}

#[test]
fn awkward_values_give_a_heat_map() {
    for (values, more) in [
        ("[0, 0]", ""),
        ("[inf, 1]", ""),
        ("[-1e308, 1e308]", ""),
        ("[0, 10]", ", colour_scale = log"),
        ("[1, 2]", ", where = a > 5"),
    ] {
        let figure = of_columns(&format!("a = 0..2, b = 0, c = {values}"), &format!("{HEATMAP}{more}"));
        assert!(figure.ends_with("</svg>\n") && !figure.contains("NaN") && !figure.contains("inf"), "{values}");
    }
}

#[test]
fn a_large_random_matrix_gives_a_small_file() {
    let figure = svg("neuron Cell { state v = 0 }\npopulation E = 700 of Cell()\n\
                      connect E -> E { rule = random(0.5), onto = v, w = normal(0, 1) }\n\
                      protocol { report map { w = (E -> E).w } }\nsummary { plot map { kind = heatmap } }\n");
    assert!((100_000..1_000_000).contains(&figure.len()), "{} bytes", figure.len());
    assert!(texts(&figure).contains("0 50 100 150 200"), "{}", texts(&figure));
}

#[test]
fn a_line_over_seeds_has_a_band() {
    let bands = |seeds: &str| {
        let source = "neuron Cell { state v = uniform() }\npopulation E = 1 of Cell()\nrecord map = mean(E.v)\n\
                      protocol { run 1 ms }\nsummary { plot map { } }\n";
        svg(&format!("sweep seed in {seeds}\n{source}")).matches("<polygon").count()
    };
    assert_eq!([bands("[1]"), bands("1..4")], [0, 1]);
}
