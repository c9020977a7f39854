//! The network as a diagram: populations on a ring, and an arrow for each pair that is connected at any sweep point.

use std::f64::consts::{PI, TAU};

use indexmap::{IndexMap, IndexSet};
use maud::{Markup, html};

use crate::base::{abridged, count, distinct, listed};
use crate::ir::{Edge, Graph, Node, Study};
use crate::output::figure::PALETTE;

const MOST_NODES: usize = 40;
/// Among more populations than these, the labels of arrows would run into each other.
const MOST_LABELLED: usize = 3;
const RADIUS: f64 = 44.0;
/// Around the ring, for loops and backgrounds.
const MARGIN: Point = (250.0, 130.0);
const GREY: u32 = 0x555555;

type Point = (f64, f64);

/// The part of a graph that is drawn, by the numbers of populations.
struct Diagram<'g> {
    nodes: IndexMap<usize, &'g Node>,
    edges: IndexMap<[usize; 2], &'g Edge>,
}

/// The SVG and its caption, unless there is no population.
pub fn draw(study: &Study) -> Option<(String, String)> {
    let Graph { nodes, edges } = &study.survey.graph;
    let populations = nodes.len();
    let mut nodes = IndexMap::<_, _>::from_iter(nodes.iter().map(|(&id, node)| (id, node)));
    nodes.sort_keys();
    nodes.truncate(MOST_NODES);
    let edges = edges.iter().filter(|(ends, _)| ends.iter().all(|end| nodes.contains_key(end)));
    let graph = Diagram { edges: edges.map(|(&ends, edge)| (ends, edge)).collect(), nodes };
    let notes = [
        (true, "Each population, with its number of neurons.".to_string()),
        (graph.edges.values().any(|edge| edge.is_plastic), " Dashed arrows are plastic.".into()),
        (graph.edges.values().any(|edge| edge.projections.is_empty()), " Dotted arrows are bound inputs.".into()),
        (graph.nodes.values().any(|node| !node.backgrounds.is_empty()), " Grey arrows are Poisson backgrounds.".into()),
        (populations > MOST_NODES, format!(" The first {MOST_NODES} of {populations} are shown.")),
    ];
    let caption = notes.into_iter().filter_map(|(applies, note)| applies.then_some(note)).collect();
    (populations > 0).then(|| (graph.svg().into_string(), caption))
}

impl Diagram<'_> {
    /// A node's centre, and the direction that leads away from the others.
    fn place(&self, id: usize) -> (Point, f64) {
        let (k, nodes) = (self.nodes.get_index_of(&id).unwrap_or(0) as f64, self.nodes.len() as f64);
        let (angle, ring) = (PI + TAU * k / nodes, if nodes == 1.0 { 0.0 } else { (28.0 * nodes).max(190.0) });
        ((1.15 * ring * libm::cos(angle), 0.85 * ring * libm::sin(angle)), angle)
    }

    fn colour(&self, id: usize) -> u32 {
        // The palette's last two are black and a yellow that hardly shows on white.
        PALETTE[self.nodes.get_index_of(&id).unwrap_or(0) % (PALETTE.len() - 2)]
    }

    fn svg(&self) -> Markup {
        let centres = Vec::from_iter(self.nodes.keys().map(|&id| self.place(id).0));
        let extent = |axis: fn(&Point) -> f64, margin: f64| {
            let (low, high) = centres.iter().map(axis).fold((0.0, 0.0), |(low, high), at| (at.min(low), at.max(high)));
            ((low - margin).round(), (high - low + 2.0 * margin).round())
        };
        let ((left, width), (top, height)) = (extent(|at| at.0, MARGIN.0), extent(|at| at.1, MARGIN.1));
        html! {
            svg xmlns="http://www.w3.org/2000/svg" width=(width) height=(height) viewBox={ (left) " " (top) " " (width) " " (height) }
                font-family="Helvetica, Arial, sans-serif" text-anchor="middle" fill="#222222" {
                rect x=(left) y=(top) width=(width) height=(height) fill="#FFFFFF" {}
                @for (&ends, edge) in &self.edges { (self.arrow(ends, edge)) }
                @for (&id, node) in &self.nodes { (self.node(id, node)) }
                @for (&ends, edge) in self.edges.iter().filter(|_| self.nodes.len() <= MOST_LABELLED) { (self.label(ends, edge)) }
            }
        }
    }

    fn node(&self, id: usize, node: &Node) -> Markup {
        let ((centre, outward), name) = (self.place(id), abridged(&node.name, 14));
        let sizes = [node.sizes.iter().min(), node.sizes.iter().max()].into_iter().flatten();
        let sizes = distinct(sizes.map(|&size| count(size.into()))).join("–");
        let fitted = |text: &str, most: f64| (3.0 * RADIUS / text.chars().count() as f64).min(most).round();
        let from = outward - 0.9;
        html! {
            circle cx=(centre.0.round()) cy=(centre.1.round()) r=(RADIUS) fill=(hex(self.colour(id))) fill-opacity="0.15"
                stroke=(hex(self.colour(id))) stroke-width="2.5" {}
            (text(&name, (centre.0, centre.1 - 1.0), fitted(&name, 24.0)))
            (text(&sizes, (centre.0, centre.1 + 19.0), fitted(&sizes, 14.0)))
            @if !node.backgrounds.is_empty() {
                @let [start, end] = [46.0, 2.0].map(|gap| away(centre, from, RADIUS + gap));
                (curve([start, start, start, end], GREY, None))
                (text(&abridged(&joined(&node.backgrounds), 24), away(start, if libm::sin(from) > 0.1 { PI / 2.0 } else { -PI / 2.0 }, 13.0), 14.0))
            }
        }
    }

    /// The points of a cubic curve. It bends to one side, so that the arrows there and back do not meet.
    fn path(&self, [source, target]: [usize; 2]) -> [Point; 4] {
        let ((from, outward), (to, _)) = (self.place(source), self.place(target));
        if source == target {
            return [(0.4, 2.0), (0.5, 80.0), (-0.5, 80.0), (-0.4, 4.0)]
                .map(|(turn, gap)| away(from, outward + turn, RADIUS + gap));
        }
        let (ahead, length) = (libm::atan2(to.1 - from.1, to.0 - from.0), libm::hypot(to.0 - from.0, to.1 - from.1));
        let bend = if self.edges.contains_key(&[target, source]) { 0.25 } else { 0.0 };
        let (leaving, arriving) = (ahead - bend, ahead + PI + bend);
        let reach = RADIUS + (length - 2.0 * RADIUS) / 3.0;
        let (start, end) = (away(from, leaving, RADIUS + 2.0), away(to, arriving, RADIUS + 4.0));
        [start, away(from, leaving, reach), away(to, arriving, reach), end]
    }

    fn arrow(&self, ends: [usize; 2], edge: &Edge) -> Markup {
        let dashes = if edge.projections.is_empty() { Some("2 5") } else { edge.is_plastic.then_some("9 5") };
        html! { g { title { (abridged(&joined(&edge.projections), 200)) } (curve(self.path(ends), self.colour(ends[0]), dashes)) } }
    }

    fn label(&self, ends: [usize; 2], edge: &Edge) -> Markup {
        let [a, b, c, d] = self.path(ends);
        let middle = ((a.0 + 3.0 * (b.0 + c.0) + d.0) / 8.0, (a.1 + 3.0 * (b.1 + c.1) + d.1) / 8.0);
        let rule = edge.rules.first().filter(|_| edge.rules.len() == 1).cloned();
        let onto = edge.onto.iter().enumerate().take(4).map(|(k, name)| match k {
            0 => format!("onto {name}"),
            3 => "and more".into(),
            _ => format!("and {name}"),
        });
        let lines = Vec::from_iter(rule.into_iter().chain(onto));
        // A label stands outside a loop, and on the side to which an arrow bends.
        let side =
            if ends[0] == ends[1] { self.place(ends[0]).1 } else { libm::atan2(d.1 - a.1, d.0 - a.0) - PI / 2.0 };
        let (x, y) = (middle.0 + 75.0 * libm::cos(side), middle.1 + (6.0 + 8.0 * lines.len() as f64) * libm::sin(side));
        html! {
            g stroke="#FFFFFF" stroke-width="6" stroke-linejoin="round" paint-order="stroke" {
                @for (k, line) in lines.iter().enumerate() {
                    (text(&abridged(line, 21), (x, y + 13.0 + 16.0 * k as f64 - 8.0 * lines.len() as f64), 14.0))
                }
            }
        }
    }
}

fn joined(names: &IndexSet<String>) -> String {
    listed(&Vec::from_iter(names.iter().cloned()), "and")
}

fn away((x, y): Point, angle: f64, distance: f64) -> Point {
    (x + distance * libm::cos(angle), y + distance * libm::sin(angle))
}

fn hex(colour: u32) -> String {
    format!("#{colour:06X}")
}

fn text(text: &str, (x, y): Point, size: f64) -> Markup {
    html! { text x=(x.round()) y=(y.round()) font-size=(size) { (text.replace(char::is_control, " ")) } }
}

/// A cubic curve with a head at its end.
fn curve([a, b, c, tip]: [Point; 4], colour: u32, dashes: Option<&str>) -> Markup {
    let back = libm::atan2(c.1 - tip.1, c.0 - tip.0);
    let points = |points: &[Point]| Vec::from_iter(points.iter().map(|(x, y)| format!("{x:.1},{y:.1}"))).join(" ");
    html! {
        path d={ "M" (points(&[a])) " C" (points(&[b, c, away(tip, back, 10.0)])) } fill="none" stroke=(hex(colour))
            stroke-width="2" stroke-dasharray=[dashes] {}
        polygon points=(points(&[tip, away(tip, back + 0.4, 14.0), away(tip, back - 0.4, 14.0)])) fill=(hex(colour)) {}
    }
}
