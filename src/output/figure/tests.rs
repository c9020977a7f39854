//! Whole figures, from data to SVG.

use super::*;
use crate::ir::PlotKind;

const STYLES: [PlotKind; 4] = [PlotKind::Lines, PlotKind::Points, PlotKind::Bars, PlotKind::Histogram(30)];

pub fn series(label: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Series {
    let (x, y) = points.into_iter().unzip();
    Series { label: label.into(), x, y, ..Series::default() }
}

pub fn chart(style: PlotKind, series: Vec<Series>) -> Chart {
    Chart { panels: vec![Panel { series, ..Panel::default() }], ..Chart::new(style) }
}

impl Chart {
    fn to_svg(&self) -> String {
        Figure::of("", self.clone(), Paper::default()).draw().0.svg
    }
}

/// Numbers in [0, 1) without a pattern.
fn noise(seed: u64) -> impl FnMut() -> f64 {
    let mut state = seed;
    move || {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 11) as f64 / (1_u64 << 53) as f64
    }
}

fn elements<'a>(svg: &'a str, tag: &str, colour: &str) -> Vec<&'a str> {
    svg.lines().filter(|line| line.starts_with(&format!("<{tag} ")) && line.contains(colour)).collect()
}

fn attribute(element: &str, name: &str) -> f64 {
    element.split(&format!(" {name}=\"")).nth(1).and_then(|rest| rest.split('"').next()).unwrap().parse().unwrap()
}

#[test]
fn awkward_values_give_a_figure() {
    let values = [f64::NAN, f64::INFINITY, f64::MIN, -1.0, 0.0, 5e-324, 1e-300, 1.0, 1.0 + f64::EPSILON, f64::MAX];
    let pairs = values.iter().enumerate().flat_map(|(k, &a)| values[k..].iter().map(move |&b| (a, b)));
    for (a, b) in pairs {
        for (style, logarithmic) in STYLES.into_iter().flat_map(|style| [(style, false), (style, true)]) {
            let mut figure = chart(style, vec![series("", [(a, a), (a, b), (b, b)])]);
            (figure.x.logarithmic, figure.y.logarithmic) = (logarithmic, logarithmic);
            let svg = figure.to_svg();
            assert!(!svg.contains("NaN") && !svg.contains("inf") && svg.len() < 20_000, "{figure:?}");
            for scale in view::View::new(&figure, false).scales.concat() {
                assert!(scale.value_at(0.0) < scale.value_at(1.0), "{figure:?}");
            }
            for limits in [[Some(a), None], [None, Some(a)], [Some(a), Some(b)]] {
                let limits = limits.map(|limit| limit.filter(|&limit| figure.x.admits(limit)));
                (figure.x.limits, figure.y.limits) = (limits, limits);
                assert!(a >= b || !figure.to_svg().contains("NaN"), "{figure:?}");
            }
        }
    }
}

#[test]
fn empty_and_ragged_data_still_get_axes() {
    let ragged = Series { label: "a".into(), x: vec![1.0, 2.0], ..Series::default() };
    for style in STYLES.into_iter().chain([0, usize::MAX].map(PlotKind::Histogram)) {
        let no_panels = Chart { panels: Vec::new(), ..chart(style, vec![]) };
        for figure in [no_panels, chart(style, vec![]), chart(style, vec![ragged.clone(), Series::default()])] {
            let svg = figure.to_svg();
            assert!(elements(&svg, "text", "").len() >= 4 && svg.ends_with("</svg>\n"), "{figure:?}");
        }
    }
}

#[test]
fn text_is_escaped() {
    let mut figure = chart(PlotKind::Bars, vec![series("</svg>", [(0.0, 1.0)])]);
    figure.title = "a < b & \"c\"\u{1}".into();
    figure.x.categories = vec!["E -> I".into()];
    let svg = figure.to_svg();
    assert!(svg.contains("a &lt; b &amp; &quot;c&quot; \n") && svg.contains("E -&gt; I"));
    assert_eq!(svg.matches("</svg>").count(), 1);
}

#[test]
fn a_label_keeps_its_colour_across_panels() {
    let mut figure = chart(PlotKind::Points, vec![series("E", [(0.0, 0.0)]), series("I", [(1.0, 1.0)])]);
    figure.panels.push(Panel {
        title: "later".into(),
        series: vec![series("I", [(0.0, 5.0), (1.0, 9.0)])],
        ..Panel::default()
    });
    let svg = figure.to_svg();
    assert_eq!([elements(&svg, "circle", "#0072B2").len(), elements(&svg, "circle", "#D55E00").len()], [1, 3]);
    assert_eq!(svg, figure.to_svg());
}

#[test]
fn bars_stand_side_by_side_on_zero_and_left_of_the_legend() {
    let svg = chart(PlotKind::Bars, vec![series("E", [(3.0, 1.0)]), series("I", [(3.0, 2.0)])]).to_svg();
    let ([key, first], [_, second]) = (&elements(&svg, "rect", "#0072B2")[..], &elements(&svg, "rect", "#D55E00")[..])
    else {
        panic!("each series has a swatch and a bar")
    };
    let right = |bar| attribute(bar, "x") + attribute(bar, "width");
    assert!(right(first) <= attribute(second, "x") && right(second) < attribute(key, "x"));
    assert!((attribute(second, "height") / attribute(first, "height") - 2.0).abs() < 0.01);
}

#[test]
fn size_is_bounded_however_the_points_are_shared_out() {
    for (panels, each, points) in [(1, 1, 300_000), (1, 3000, 100), (70, 4, 1000)] {
        let mut random = noise(1);
        let mut cloud = |k: usize| series(&k.to_string(), (0..points).map(|_| ((random() * 1e3).floor(), random())));
        let panel = |_| Panel { series: (0..each).map(&mut cloud).collect(), ..Panel::default() };
        let panels: Vec<Panel> = (0..panels).map(panel).collect();
        for style in STYLES {
            let svg = Chart { panels: panels.clone(), ..chart(style, vec![]) }.to_svg();
            assert!(svg.len() < 4_500_000, "{style:?}, {each} series a panel: {} bytes", svg.len());
            assert_eq!(svg.contains("2048 of 3000 series shown"), each == 3000);
            assert_eq!(svg.contains("64 of 70 panels shown"), panels.len() == 70);
        }
    }
}
