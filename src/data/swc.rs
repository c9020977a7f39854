//! The SWC format of cell shapes: a point on each line, with its id, type, x, y, z, radius and parent's id.
//!
//! A point gives the compartment that leads to it from its parent. A root has no parent, so it gives one only if it is
//! a soma, which is then a sphere.

use std::collections::HashMap;
use std::fmt::Display;

use super::{Decimal, Result, excerpt, on_line};
use crate::base::Diagnostic;
use crate::ir::{Compartment, Joint, Tree};

const COLUMNS: [&str; 7] = ["id", "type", "x", "y", "z", "radius", "parent"];
const SOMA: f64 = 1.0;
const NO_PARENT: i64 = -1;

struct Point {
    line: usize,
    id: i64,
    section: f64,
    place: [f64; 3],
    diameter: f64,
    parent: i64,
}

/// `unit` is the length that the file's 1 stands for.
pub fn read(file: &str, text: &str, unit: f64) -> Result<Tree> {
    let lines = text.lines().zip(1..).map(|(line, number)| (line.split('#').next().unwrap_or("").trim(), number));
    let lines = lines.filter(|(line, _)| !line.chars().all(is_separator));
    let points = lines.map(|(line, number)| point(file, line, number, unit)).collect::<Result<Vec<_>>>()?;
    let parents = parents(file, &points)?;
    let tree = compartments(&points, &parents, &parents_first(file, &points, &parents)?);
    if tree.compartments.is_empty() {
        let error = Diagnostic::error(format!("`{file}` has no compartment"));
        return Err(error.help("an SWC file needs a soma, which is a root of type 1, or two points that lie apart"));
    }
    Ok(tree)
}

fn is_separator(letter: char) -> bool {
    letter.is_whitespace() || [',', ';'].contains(&letter)
}

fn point(file: &str, text: &str, line: usize, unit: f64) -> Result<Point> {
    let fault = |cause: &dyn Display, help: &str| on_line(file, line, cause).help(help);
    // Commas part the columns only if nothing else does. Otherwise they may be decimal ones, which are refused.
    let mut words = Vec::from_iter(text.split(|it| is_separator(it) && it != ',').filter(|word| !word.is_empty()));
    let is_spaced = words.len() >= COLUMNS.len();
    if !is_spaced {
        words = text.trim_end_matches(is_separator).split(',').collect();
    }
    if words.len() < COLUMNS.len() || (!is_spaced && words.len() > COLUMNS.len()) {
        let cause = format!("`{}` is not of the form `{}`", excerpt(text), COLUMNS.join(" "));
        return Err(fault(&cause, "give each point these seven numbers, and start any other line with `#`"));
    }
    let word = |column: usize| words[column].trim().trim_end_matches(',').trim_matches('"');
    let number = |column: usize| {
        let number = Decimal::Point.read(word(column)).filter(|it| it.is_finite() && !word(column).contains(','));
        let help = "write numbers as `1.5` or `2e-3`, and start a header or a remark with `#`";
        number
            .ok_or_else(|| fault(&format!("the {} `{}` is not a number", COLUMNS[column], excerpt(word(column))), help))
    };
    let whole = |column: usize| match (word(column).parse::<i64>(), number(column)?) {
        (Ok(exact), _) => Ok(exact),
        // NumPy writes every column with decimals.
        (_, number) if number.fract() == 0.0 && number.abs() < 1e15 => Ok(number as i64),
        _ => Err(fault(
            &format!("the {} `{}` is not a whole number", COLUMNS[column], excerpt(word(column))),
            &format!("the columns must be in the order `{}`", COLUMNS.join(" ")),
        )),
    };
    let (id, section, parent) = (whole(0)?, whole(1)? as f64, whole(6)?);
    let (place, radius) = ([number(2)?, number(3)?, number(4)?], number(5)?);
    if id == NO_PARENT {
        return Err(fault(&"a point cannot have the id -1", "that is the parent of a root: number the points from 1"));
    } else if !(1e-30..1e30).contains(&radius) || place.iter().any(|it| it.abs() > 1e30) {
        let cause = format!("point {id} cannot have a radius of {} at this place", excerpt(word(5)));
        return Err(fault(&cause, "give each point a radius above 0, and sizes that a cell can have"));
    }
    Ok(Point { line, id, section, place: place.map(|it| it * unit), diameter: 2.0 * radius * unit, parent })
}

/// The position of each point's parent among the points.
fn parents(file: &str, points: &[Point]) -> Result<Vec<Option<usize>>> {
    let mut positions = HashMap::new();
    for (k, point) in points.iter().enumerate() {
        if let Some(first) = positions.insert(point.id, k) {
            let cause = format!("line {} has the id {} already", points[first].line, point.id);
            return Err(on_line(file, point.line, cause).help("give each point an id of its own"));
        }
    }
    let parent = |point: &Point| match positions.get(&point.parent) {
        None if point.parent != NO_PARENT => {
            let cause = format!("the parent {} of point {} is missing", point.parent, point.id);
            Err(on_line(file, point.line, cause).help("add that point, or make this one a root with the parent -1"))
        }
        position => Ok(position.copied()),
    };
    points.iter().map(parent).collect()
}

/// The points in the order of the file, except that a parent is brought ahead of its children.
fn parents_first(file: &str, points: &[Point], parents: &[Option<usize>]) -> Result<Vec<usize>> {
    let (mut order, mut reached_from) = (Vec::new(), vec![None; points.len()]);
    for start in 0..points.len() {
        let (first, mut next) = (order.len(), Some(start));
        while let Some(k) = next.filter(|&k| reached_from[k].is_none()) {
            reached_from[k] = Some(start);
            order.push(k);
            next = parents[k];
        }
        if let Some(k) = next.filter(|&k| reached_from[k] == Some(start)) {
            let cause = format!("point {} is its own ancestor", points[k].id);
            return Err(on_line(file, points[k].line, cause).help("a tree has no cycle: correct one of the parents"));
        }
        order[first..].reverse();
    }
    Ok(order)
}

/// Whether each point is part of a sphere. That is a soma of one point, or of three in NeuroMorpho.Org's convention,
/// where two points of the root's radius flank it. Any other soma is a row of cones, as a dendrite is.
fn in_spheres(points: &[Point], parents: &[Option<usize>]) -> Vec<bool> {
    let mut somatic_children = vec![Vec::new(); points.len()];
    for (k, parent) in parents.iter().enumerate().filter(|(k, _)| points[*k].section == SOMA) {
        if let Some(parent) = *parent {
            somatic_children[parent].push(k);
        }
    }
    let mut is_in_sphere = vec![false; points.len()];
    for root in (0..points.len()).filter(|&k| parents[k].is_none() && points[k].section == SOMA) {
        let flanks = &somatic_children[root];
        let is_flank = |&k: &usize| points[k].diameter == points[root].diameter && somatic_children[k].is_empty();
        if [0, 2].contains(&flanks.len()) && flanks.iter().all(is_flank) {
            for &k in flanks.iter().chain([&root]) {
                is_in_sphere[k] = true;
            }
        }
    }
    is_in_sphere
}

fn compartments(points: &[Point], parents: &[Option<usize>], order: &[usize]) -> Tree {
    let is_in_sphere = in_spheres(points, parents);
    let mut tree = Tree::default();
    // A point with no compartment of its own stands for the same node as its parent. Compartments hang on nodes.
    let mut nodes = Vec::from_iter(0..points.len());
    let mut joints: Vec<Option<Joint>> = vec![None; points.len()];
    for &k in order {
        let Point { section, place, diameter, .. } = points[k];
        let own = tree.compartments.len() as u32;
        let compartment = match parents[k] {
            None if !is_in_sphere[k] => continue,
            None => Compartment {
                joint: None,
                length: diameter,
                diameters: [diameter; 2],
                is_sphere: true,
                section,
                place,
                ..Compartment::default()
            },
            Some(parent) => {
                let (node, start) = (nodes[parent], points[parent].place);
                let length = (0..3).fold(0.0, |length, axis| libm::hypot(length, place[axis] - start[axis]));
                if length == 0.0 || is_in_sphere[k] {
                    nodes[k] = node;
                    continue;
                }
                // A branch does not taper from the width of the soma that it leaves.
                let leaves_soma = points[parent].section == SOMA && section != SOMA;
                let diameters = [if leaves_soma { diameter } else { points[parent].diameter }, diameter];
                let joint = joints[node];
                joints[node].get_or_insert(Joint { parent: own, is_near_end: true });
                let place = [0, 1, 2].map(|axis| (start[axis] + place[axis]) / 2.0);
                Compartment { joint, length, diameters, section, place, ..Compartment::default() }
            }
        };
        joints[k] = Some(Joint { parent: own, is_near_end: false });
        tree.compartments.push(compartment);
    }
    tree
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORK: &str = "# a fork\n1 1 0 0 0 5 -1\n2 3 10 0 0 1 1\n3 3 13 4 0 0.5 2\n4 3 10 0 7 1 2\n";

    /// Each compartment's parent, length and diameters.
    fn shape(text: &str) -> Vec<(Option<u32>, f64, [f64; 2])> {
        let compartments = read("cell.swc", text, 1.0).unwrap().compartments;
        compartments.iter().map(|it| (it.joint.map(|joint| joint.parent), it.length, it.diameters)).collect()
    }

    #[test]
    fn branches_taper_but_not_from_the_soma() {
        let wanted =
            [(None, 10.0, [10.0; 2]), (Some(0), 10.0, [2.0; 2]), (Some(1), 5.0, [2.0, 1.0]), (Some(1), 7.0, [2.0; 2])];
        assert_eq!(shape(FORK), wanted);
    }

    #[test]
    fn other_ways_to_write_a_cell_give_the_same() {
        for text in [
            FORK.replace(' ', "\t"),
            FORK.replace(' ', ","),
            FORK.replace(' ', ", "),
            FORK.replace(' ', ";"),
            FORK.replace("\n2 3", " 0 0 # wider, with a remark\n2.0e+00 3"),
            format!("{FORK}5 1 0 5 0 5 1\n6 1 0 -5 0 5 1"),
            format!("{}9 3 10 0 0 1 2", FORK.replace("7 1 2", "7 1 9")),
            "3 3 13 4 0 0.5 2\n4 3 10 0 7 1 2\n2 3 10 0 0 1 0\n0 1 0 0 0 5 -1".into(),
        ] {
            assert_eq!(shape(&text), shape(FORK), "{text}");
        }
    }

    #[test]
    fn branches_of_a_bare_root_meet_there() {
        let tree = read("axon.swc", "1 2 0 0 0 1 -1\n2 2 4 0 0 1 1\n3 2 -6 0 0 1 1", 1.0).unwrap();
        assert_eq!(tree.compartments[1].joint, Some(Joint { parent: 0, is_near_end: true }));
        assert_eq!(tree.distances(), [2.0, 3.0]);
    }

    #[test]
    fn a_malformed_tree_is_refused_with_its_line() {
        for (from, to, message) in [
            ("0 1 1\n", "0 1 4\n", "line 3: point 2 is its own ancestor"),
            ("7 1 2", "7 1 4", "line 5: point 4 is its own ancestor"),
            ("7 1 2", "7 1 8", "line 5: the parent 8 of point 4 is missing"),
            ("0.5", "0", "line 4: point 3 cannot have a radius of 0"),
            ("0.5", "0,5", "line 4: the radius `0,5` is not a number"),
            ("0.5", "nan", "line 4: the radius `nan` is not a number"),
            ("0.5 2", "2 0.5", "line 4: the parent `0.5` is not a whole number"),
            ("\n4 3", "\n3 3", "line 5: line 4 has the id 3 already"),
            ("7 1 2", "7", "line 5: `4 3 10 0 7` is not of the form"),
            ("# a fork", "id type x y z r parent", "line 1: the id `id` is not a number"),
            (FORK, "# nothing", "has no compartment"),
        ] {
            let error = read("cell.swc", &FORK.replace(from, to), 1.0).unwrap_err();
            assert!(error.message.contains(message), "{}", error.message);
        }
    }
}
