//! The reductions of numbers that are seen one at a time, with the same bits as those of a whole list.

#[derive(Clone, Copy)]
pub struct Running {
    pub sum: f64,
    /// How many are present and not zero.
    pub count: f64,
    present: f64,
    /// The first value of its size, and its position.
    pub least: (f64, f64),
    pub greatest: (f64, f64),
}

impl Default for Running {
    fn default() -> Self {
        Running { sum: 0.0, count: 0.0, present: 0.0, least: (f64::NAN, f64::NAN), greatest: (f64::NAN, f64::NAN) }
    }
}

impl Running {
    #[inline]
    pub fn add(&mut self, value: f64, position: usize) {
        if value.is_nan() {
            return;
        }
        if self.present == 0.0 || value < self.least.0 {
            self.least = (value, position as f64);
        }
        if self.present == 0.0 || value > self.greatest.0 {
            self.greatest = (value, position as f64);
        }
        self.sum += value;
        self.count += f64::from(value != 0.0);
        self.present += 1.0;
    }

    pub fn mean(&self) -> f64 {
        if self.least.0 == self.greatest.0 { self.least.0 } else { self.sum / self.present }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::analysis::{argmax, argmin, count, max, mean, min, sum};

    #[test]
    fn one_at_a_time_gives_the_bits_of_the_whole_list() {
        let lists: [&[f64]; 4] = [&[], &[f64::NAN], &[0.1; 7], &[0.3, f64::NAN, -0.7, 0.0, 1e9, -0.7, 1e9, 0.1]];
        for values in lists {
            let mut it = Running::default();
            values.iter().enumerate().for_each(|(position, &value)| it.add(value, position));
            let running = [it.sum, it.count, it.mean(), it.least.0, it.least.1, it.greatest.0, it.greatest.1];
            let whole = [sum, count, mean, min, argmin, max, argmax].map(|reduce| reduce(values));
            assert_eq!(format!("{running:?}"), format!("{whole:?}"));
        }
    }
}
