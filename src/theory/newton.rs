//! Newton's method, with forward differences and a step that is halved until it helps.

const MOST_STEPS: usize = 50;
const MOST_HALVINGS: usize = 25;
const FLOW_STEPS: usize = 30;
const TOLERANCE: f64 = 1e-10;

/// A root near `x` whose first `not_negative` entries are at least 0, or `None` if the method finds none.
pub fn find_root(residual: impl Fn(&[f64]) -> Vec<f64>, mut x: Vec<f64>, not_negative: usize) -> Option<Vec<f64>> {
    let clamp = |x: &mut [f64]| x[..not_negative].iter_mut().filter(|x| **x < 0.0).for_each(|x| *x = 0.0);
    clamp(&mut x);
    let mut errors = residual(&x);
    for _ in 0..MOST_STEPS {
        if errors.iter().zip(&x).all(|(error, x)| error.abs() < TOLERANCE * (1.0 + x.abs())) {
            return Some(x);
        }
        let step = solve_linear(jacobian(&residual, &x, &errors), errors.clone())?;
        let shares = std::iter::successors(Some(1.0), |share| Some(share / 2.0)).take(MOST_HALVINGS + 1);
        (x, errors) = shares.into_iter().find_map(|share: f64| {
            let mut trial: Vec<f64> = x.iter().zip(&step).map(|(x, step)| x - share * step).collect();
            clamp(&mut trial);
            let new = residual(&trial);
            (norm(&new) < norm(&errors)).then_some((trial, new))
        })?;
    }
    None
}

fn norm(errors: &[f64]) -> f64 {
    errors.iter().map(|entry| entry * entry).sum()
}

/// Follows dx/dt = `paces` × `residual` for a while, with x from 0 up. Implicit steps can be long where the flow is
/// slow, however stiff it is, so this covers distances that plain relaxation cannot.
pub fn follow_flow(residual: impl Fn(&[f64]) -> Vec<f64>, mut x: Vec<f64>, paces: &[f64]) -> Vec<f64> {
    let mut length = 1.0;
    for _ in 0..FLOW_STEPS {
        let errors = residual(&x);
        let slopes = jacobian(&residual, &x, &errors);
        let attempt = |length: f64| {
            let mut rows = slopes.clone();
            for (k, row) in rows.iter_mut().enumerate() {
                row[k] -= 1.0 / (length * paces[k]);
            }
            let step = solve_linear(rows, errors.iter().map(|error| -error).collect())?;
            step.iter().zip(&x).all(|(step, x)| step.abs() < 0.3 * (1.0 + x)).then_some((length, step))
        };
        let lengths = std::iter::successors(Some(2.0 * length), |length| Some(length / 2.0));
        let Some((taken, step)) = lengths.take(MOST_HALVINGS).find_map(attempt) else { break };
        length = taken;
        for (x, step) in x.iter_mut().zip(step) {
            *x = (*x + step).max(0.0);
        }
    }
    x
}

fn jacobian(residual: impl Fn(&[f64]) -> Vec<f64>, x: &[f64], errors: &[f64]) -> Vec<Vec<f64>> {
    let mut rows = vec![vec![0.0; x.len()]; x.len()];
    for k in 0..x.len() {
        let (mut moved, nudge) = (x.to_vec(), 1e-7 * (1.0 + x[k].abs()));
        moved[k] += nudge;
        for ((row, new), old) in rows.iter_mut().zip(residual(&moved)).zip(errors) {
            row[k] = (new - old) / nudge;
        }
    }
    rows
}

/// Gaussian elimination with partial pivoting. `None` if the matrix is singular.
fn solve_linear(mut rows: Vec<Vec<f64>>, mut right: Vec<f64>) -> Option<Vec<f64>> {
    let size = right.len();
    for k in 0..size {
        let best = (k..size).max_by(|&a, &b| rows[a][k].abs().total_cmp(&rows[b][k].abs()))?;
        rows.swap(k, best);
        right.swap(k, best);
        let pivot = rows[k].clone();
        for below in k + 1..size {
            let factor = rows[below][k] / pivot[k];
            for (entry, above) in rows[below].iter_mut().zip(&pivot) {
                *entry -= factor * above;
            }
            right[below] -= factor * right[k];
        }
    }
    for k in (0..size).rev() {
        let known: f64 = (k + 1..size).map(|later| rows[k][later] * right[later]).sum();
        right[k] = (right[k] - known) / rows[k][k];
    }
    right.iter().all(|entry| entry.is_finite()).then_some(right)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_circle_meets_a_line() {
        let root = find_root(|x| vec![x[0] - x[1], x[0] * x[0] + x[1] * x[1] - 8.0], vec![0.0, 9.0], 2).unwrap();
        assert!(root.iter().all(|x| (x - 2.0).abs() < 1e-9), "{root:?}");
    }

    #[test]
    fn no_root_is_made_up() {
        assert_eq!(find_root(|x| vec![x[0] * x[0] + 1.0], vec![3.0], 0), None);
        assert_eq!(find_root(|x| vec![x[0] + 1.0], vec![3.0], 1), None);
        assert_eq!(find_root(|_| vec![f64::NAN], vec![3.0], 1), None);
    }
}
