//! Figures for print: layouts, shared axes, limits, shades and maps, and the PDF and PNG beside each SVG.

use std::fs;

use crate::common::Experiment;
use crate::figures::{of_columns, svg, texts};
use crate::long_runs::run;

const NETWORK: &str =
    "neuron Cell(x: um, y: um, drive = 0) { state v = 0; dv/dt = drive / ms; spike when v > 1 { v = 0 } }
    population E = 12 of Cell(x = mod(index, 4) * 10 um, y = div(index, 4) * 10 um)
    stimulus Cue(cells) { cells.drive += 1 }
    stimulus Reward { E.drive += 0.1 }
    record spikes of E
    record activity = mean(rate(E)) every 2 ms
    protocol {
      report place { x = E.x, y = E.y }
      branch onset in [10 ms, 30 ms] {
        run onset then apply Cue(E[0..2]) lasting 10 ms then run 60 ms - onset
        apply Reward() then run 5 ms then remove Reward then run 35 ms
      }
    }";

fn summary(statements: &str) -> String {
    svg(&format!("{NETWORK}\nsummary {{\n{statements}\n}}"))
}

fn number(element: &str, attribute: &str) -> f64 {
    element.split(&format!(" {attribute}=\"")).nth(1).and_then(|rest| rest.split('"').next()).unwrap().parse().unwrap()
}

fn elements<'s>(svg: &'s str, phrases: &[&str]) -> Vec<&'s str> {
    svg.lines().filter(|line| phrases.iter().all(|phrase| line.contains(phrase))).collect()
}

/// The left, top, right and bottom of each panel.
fn frames(svg: &str) -> Vec<[f64; 4]> {
    let corners = |frame: &&str| {
        let points = frame.split("points=\"").nth(1).unwrap().trim_end_matches("\"/>");
        let numbers = Vec::from_iter(points.split([' ', ',']).map(|number| number.parse::<f64>().unwrap()));
        [numbers[0], numbers[1], numbers[4], numbers[5]]
    };
    elements(svg, &["#222222", "stroke-width=\"1.25\""]).iter().map(corners).collect()
}

/// The tinted stretches of a panel, as shares of its width.
fn shades(svg: &str, [left, top, right, _]: [f64; 4]) -> Vec<[f64; 2]> {
    let own = elements(svg, &["<rect", "fill-opacity"]).into_iter();
    let own = own.filter(|it| number(it, "y") == top && (left..right).contains(&number(it, "x")));
    let share = |x: f64| ((x - left) / (right - left) * 100.0).round() / 100.0;
    own.map(|it| [share(number(it, "x")), share(number(it, "x") + number(it, "width"))]).collect()
}

#[test]
fn a_raster_stands_above_its_rate_with_one_time_axis_and_its_stimuli_shaded() {
    let figure = summary(
        "plot spikes { where = onset == 30 ms, shade = Cue }
         plot activity { where = onset == 30 ms, shade = stimuli, x_range = [0 s, 0.1 s] }
         figure map { layout = [[spikes], [activity]], heights = [2, 1], share_x = true, width = 90 mm, height = 80 mm }",
    );
    assert!(figure.starts_with(r#"<svg width="90mm" height="80mm""#));
    let [raster, rate] = frames(&figure)[..] else { panic!("{figure}") };
    assert!(raster[0] == rate[0] && raster[2] == rate[2] && raster[3] < rate[1]);
    assert_eq!((shades(&figure, raster), shades(&figure, rate)), (vec![[0.3, 0.4]], vec![[0.3, 0.4], [0.6, 0.65]]));
    let words = texts(&figure);
    assert!(words.starts_with("a neuron Cue") && words.contains(" b t (s) "), "{words}");
    assert_eq!((words.matches("t (s)").count(), words.matches("0.10").count()), (1, 1), "{words}");
}

#[test]
fn each_panel_is_shaded_by_its_own_branch() {
    let figure = summary("plot activity as map { panels = onset, shade = Cue, x_range = [0 s, 0.1 s] }");
    assert_eq!(Vec::from_iter(frames(&figure).into_iter().map(|it| shades(&figure, it))), [[[0.1, 0.2]], [[0.3, 0.4]]]);
    let given = summary(
        "plot activity as map { x = t in ms, shade = [[0.02 s, 50 ms], [40 ms, 1 s]], x_range = [0 s, 0.1 s] }",
    );
    assert_eq!(shades(&given, frames(&given)[0]), [[0.2, 1.0]]);
}

#[test]
fn a_repeated_name_spans_its_places() {
    let plots = String::from_iter(["p", "q", "r"].map(|name| format!("plot place as {name} {{ x = x, y = y }}\n")));
    let figure = summary(&format!(
        "{plots}figure map {{ layout = [[p, q], [p, r], [\"\", r]], letters = [\"A\", \"\", \"B\"] }}"
    ));
    let [p, q, r] = frames(&figure)[..] else { panic!("{figure}") };
    assert!(p[1] == q[1] && q[0] == r[0] && p[2] < q[0] && q[3] < r[1] && r[1] < p[3] && p[3] < r[3]);
    assert_eq!(elements(&figure, &["bold"]).len(), 2);
}

#[test]
fn panels_share_their_range_unless_told_otherwise() {
    let columns = "a = [0, 1, 0, 1], b = [0, 1, 0, 100], p = [0, 0, 1, 1]";
    let ticks = |more: &str| texts(&of_columns(columns, &format!("x = 7 + a * 2, y = b, panels = p{more}")));
    assert!(!ticks("").contains("0.2") && ticks("").matches("100").count() == 1, "{}", ticks(""));
    assert!(ticks(", share_y = false").contains("0.2"));
}

#[test]
fn each_window_has_its_own_stretch_of_time() {
    let plot = "plot activity as map { x = t in ms, window = 20 ms, where = onset == 30 ms and (t < 20 ms or t >= 80 ms and t < 0.1 s)";
    let [own, shared] = ["", ", share_x = true"].map(|more| texts(&summary(&format!("{plot}{more} }}"))));
    assert!(own.contains(" 90 ") && !own.contains(" 60 ") && !own.contains(" 50 ") && shared.contains(" 80 "), "{own}");
    assert!(shared.contains(" 60 ") || shared.contains(" 50 "), "{shared}");
}

#[test]
fn a_zoom_leaves_its_neighbour_whole() {
    let plots = "plot activity as whole { where = onset == 30 ms }
        plot activity as zoom { where = onset == 30 ms, x_range = [-inf, 20 ms], y_range = [1 Hz, inf] }";
    let words = texts(&summary(&format!("{plots}\nfigure map {{ layout = [[whole], [zoom]] }}")));
    assert!(words.matches("t (s)").count() == 2 && words.contains("0.10"), "{words}");
}

#[test]
fn what_cannot_be_shown_is_said() {
    let broken = of_columns("a = 0..5, b = [1, 2, 0, 2, 1]", "x = a, y = b, y_scale = log");
    assert!(texts(&broken).contains("values ≤ 0 left out") && elements(&broken, &["<polyline", "#0072B2"]).len() == 2);
    let source = "protocol { report r { a = 0..3, b = 0..3 } }
        summary { plot r as empty { x = a, y = b, where = a > 5 }
                  plot r { x = a, y = b, width = 50 mm, y_label = \"a label that is a good deal longer than the figure is high\" } }";
    run(&Experiment::text(source), "out", &[])
        .exits(0)
        .says(&["`empty` has nothing to show", "no room for all of \"a label"]);
}

#[test]
fn more_seeds_do_not_brighten_a_map() {
    let drawn = |seeds: &str| {
        let plot = "plot spikes as map { kind = map, x = place.x[neuron], y = place.y[neuron], note = \"\" }";
        svg(&format!("sweep seed in {seeds}\n{NETWORK}\nsummary {{ {plot} }}"))
    };
    assert_eq!(drawn("[1]"), drawn("1..5"));
}

#[test]
fn limits_cut_the_data_and_lines_stand_where_they_are_asked_for() {
    let figure = of_columns(
        "a = 0..5, b = [0, 1, 2, 3, 400] * mV",
        "x = a, y = b, x_range = [1, 5], y_range = [0 V, 0.004 V], y_line = [1 mV, 1 V], x_line = mean(a)",
    );
    let [left, top, right, bottom] = frames(&figure)[0];
    let lines = elements(&figure, &["stroke-dasharray"]);
    let (x, y) = (left + (right - left) / 4.0, bottom - (bottom - top) / 4.0);
    assert!(
        lines.len() == 2 && lines[0].contains(&format!("\"{x},")) && lines[1].contains(&format!(",{y}\"")),
        "{lines:?}"
    );
    assert!(figure.contains("clip-path") && elements(&figure, &["<circle"]).len() == 3);
}

#[test]
fn the_note_says_what_a_band_is() {
    for (band, note, bands) in
        [("sem", "mean ± s.e.m.", 1), ("[0.1, 0.9]", "median and 10–90 %", 1), ("none", "mean", 0)]
    {
        let figure = of_columns("a = [0, 0, 1, 1], sem = 0..4", &format!("x = a, y = sem, band = {band}"));
        assert!(texts(&figure).contains(note) && figure.matches("<polygon").count() == bands, "{band}");
    }
}

#[test]
fn a_series_leaves_one_that_coincides_with_it_visible() {
    let columns = "a = 0..5, b = (0..5)^2, c = (0..5)^2 + 0.001, d = 16 - (0..5)^2";
    let lines = of_columns(columns, "x = a, y = [b, c, d]");
    let strokes = elements(&lines, &["<polyline"]);
    let colours = strokes.iter().filter_map(|it| {
        let colour = ["#0072B2", "#D55E00", "#009E73"].iter().position(|colour| it.contains(colour))?;
        Some((colour, it.contains("dasharray")))
    });
    assert_eq!(Vec::from_iter(colours), [(0, false), (1, false), (2, false), (0, true)]);
    for figure in [lines, of_columns(columns, "kind = points, x = a, y = [b, c]")] {
        let [under, over] =
            ["#0072B2", "#D55E00"].map(|colour| number(elements(&figure, &["<circle", colour])[0], "r"));
        assert!(under > over + 1.0, "{under} {over}");
    }
    let many = of_columns("let k = 0..20000, a = mod(k, 211), b = mod(k, 199)", "kind = points, x = a, y = [b, b + 0]");
    let [first, second] = ["#0072B2", "#D55E00"].map(|colour| elements(&many, &["<path", colour])[0].len() as f64);
    assert!((0.8..1.25).contains(&(first / second)));
}

#[test]
fn a_sheet_is_drawn_as_maps_over_time() {
    let fields = "kind = map, x = place.x[neuron], y = place.y[neuron], window = 50 ms, where = onset == 10 ms";
    let figure =
        summary(&format!("plot activity {{ }}\nplot spikes as map {{ {fields}, x_label = \"x\", y_label = \"y\" }}"));
    assert!(texts(&figure).contains("spikes in a cell") && texts(&figure).contains("0–50 ms"), "{}", texts(&figure));
    let source = format!("{NETWORK}\nrecord v = E.v every 10 ms\nsummary {{ plot v as map {{ {fields} }} }}");
    let figure = svg(&source);
    assert!(texts(&figure).contains("50–100 ms"));
    // The sheet has four columns and three rows, and only the first two cells of the lowest row have been cued.
    let sheets = elements(&figure, &["#BEBEBE"]);
    assert_eq!((sheets.len(), number(sheets[0], "width") / number(sheets[0], "height")), (2, 4.0 / 3.0));
    assert!(figure.contains(r#"d="m0 2h2""#), "{figure}");
}

#[test]
fn a_table_of_another_run_is_plotted_as_that_run_plots_it() {
    let plots =
        |spikes: &str, activity: &str| format!("plot {spikes} {{ panels = onset }}\nplot {activity} {{ by = onset }}");
    let experiment = Experiment::text(&format!("{NETWORK}\nsummary {{ {} }}", plots("spikes", "activity")));
    run(&experiment, "first", &[]).exits(0);
    let later = plots("table(\"first/spikes.parquet\") as spikes", "activity");
    let later = format!("let activity = table(\"first/activity.parquet\")\nsummary {{ {later} }}");
    fs::write(experiment.path("test.exp"), later).unwrap();
    run(&experiment, "later", &[]).exits(0);
    for name in ["spikes.svg", "activity.svg"] {
        let [first, later] = ["first", "later"].map(|out| fs::read_to_string(experiment.path(out).join(name)).unwrap());
        assert_eq!(first, later);
    }
}

#[test]
fn prints_have_their_size_and_their_text_without_any_font_installed() {
    let source = "protocol { report r { a = 0..3, b = 0..3 } }
        summary { plot r { x = a, y = b, width = 2 * 25.4 mm, height = 25.4 mm, dpi = 200, font_size = 4, y_label = \"τ → µ²\" }
                  plot r as other { x = a, y = b, title = \"神経\" } }";
    let experiment = Experiment::text(source).env("FONTCONFIG_FILE", "absent");
    run(&experiment, "out", &[]).exits(0).says(&["`other` show boxes for `神経`"]);
    let [pdf, png] = ["out/r.pdf", "out/r.png"].map(|file| fs::read(experiment.path(file)).unwrap());
    let pdf = String::from_utf8_lossy(&pdf);
    assert!(
        pdf.contains("/FontFile2") && pdf.contains("/ToUnicode") && pdf.contains("/MediaBox[0 0 144"),
        "{}",
        &pdf[..400]
    );
    assert_eq!((&png[..4], &png[16..24]), (&b"\x89PNG"[..], &[0, 0, 1, 144, 0, 0, 0, 200][..]));

    // A print that a user has made stays, and exprun's own are replaced.
    fs::remove_dir_all(experiment.path("out")).unwrap();
    run(&experiment, "out", &["--shard", "0/1"]).exits(0);
    fs::write(experiment.path("out/r.png"), "mine").unwrap();
    for option in ["--resume", "--force"] {
        run(&experiment, "out", &[option]).exits(0).says(&["r.png` is not exprun's"]);
        assert_eq!(fs::read(experiment.path("out/r.png")).unwrap(), b"mine");
    }
}

#[test]
fn many_rows_are_drawn_as_their_like_among_few() {
    let columns =
        |rows: &str| format!("let k = 0..{rows}, a = mod(k, 4), b = mod(k, 8), c = k / {rows}, d = k == {rows} / 2");
    for fields in [
        "x = a, y = b, y_range = [0, 9]",
        "kind = bars, x = a, y = b, band = none",
        "kind = histogram, x = b, bins = 7",
    ] {
        let [few, many] = ["160000", "640000"].map(|rows| of_columns(&columns(rows), fields));
        assert_eq!(few, many, "{fields}");
    }
    let peak = of_columns(&columns("640000"), "x = c, y = d");
    assert!(texts(&peak).contains("0.8 1.0 0.0"), "{}", texts(&peak));
}

#[cfg(target_os = "linux")]
#[test]
fn a_plot_takes_no_memory_for_its_rows() {
    let source = "use std.sources\npopulation P = 2000 of Poisson(1000 Hz)\nrecord spikes of P\nprotocol { run 3 s }
        summary { plot spikes { x = t in ms, where = neuron >= 0 }; plot spikes as counts { kind = histogram, x = t } }";
    let experiment = Experiment::text(source).options(&["--threads", "1"]);
    // Its six million rows would take 800 MB as lists.
    crate::long_runs::limited(&experiment, "-d 500000", &[]).exits(0);
    assert!(fs::read_to_string(experiment.path("out/spikes.svg")).unwrap().contains("darker is denser"));
}
