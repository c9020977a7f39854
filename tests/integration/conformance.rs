//! Step-for-step agreement with Brian2, with and without the fast paths. See `tests/conformance/README.md`.

use std::fs;

use crate::common::{Experiment, Run, repository};

struct Case {
    name: &'static str,
    /// In seconds.
    dt: f64,
    tolerance: f64,
    has_spikes: bool,
}

const USUAL: Case = Case { name: "", dt: 1e-4, tolerance: 1e-8, has_spikes: true };

impl Case {
    fn conforms(&self) {
        let experiment = || Experiment::file(format!("tests/conformance/{}.exp", self.name));
        for (path, experiment) in [("default", experiment()), ("plain", experiment().env("EXPRUN_PLAIN", "1"))] {
            let run = experiment.succeeds();
            self.compare_state(&run, path);
            if self.has_spikes {
                self.compare_spikes(&run, path);
            }
        }
    }

    /// The header and the rows of a reference file.
    fn reference(&self, kind: &str) -> (Vec<String>, Vec<Vec<f64>>) {
        let text =
            fs::read_to_string(repository(&format!("tests/conformance/{}_{kind}.csv", &self.name[..3]))).unwrap();
        let mut lines = text.lines().map(|line| line.split(','));
        let header = lines.next().unwrap().map(str::to_lowercase).collect();
        (header, lines.map(|cells| cells.map(|cell| cell.parse().unwrap()).collect()).collect())
    }

    fn compare_state(&self, run: &Run, path: &str) {
        let (header, rows) = self.reference("state");
        for (position, column) in header.iter().enumerate().skip(1) {
            let (variable, element) = column.split_at(column.find(|c: char| c.is_ascii_digit()).unwrap());
            let trace = run.table(&format!("trace_{variable}"));
            let samples: Vec<_> = trace.steps(self.dt).into_iter().zip(trace.numbers("value")).collect();
            let instants: Vec<_> = samples.chunk_by(|a, b| a.0 == b.0).collect();
            assert_eq!(instants.len(), rows.len(), "samples of {column} ({path})");
            for (instant, row) in instants.iter().zip(&rows) {
                let ((step, value), reference) = (instant[element.parse::<usize>().unwrap()], row[position]);
                assert_eq!(step, row[0] as i64);
                let agrees = (value - reference).abs() <= self.tolerance * reference.abs().max(1.0);
                assert!(agrees, "{column} is {value} in step {step}, not {reference} ({path})");
            }
        }
    }

    fn compare_spikes(&self, run: &Run, path: &str) {
        let neurons = |name| {
            let table = run.table(name);
            table.texts("population").into_iter().zip(table.numbers("neuron")).collect::<Vec<_>>()
        };
        let order = neurons("trace_v");
        let numbers =
            neurons("spikes").into_iter().map(|neuron| order.iter().position(|other| *other == neuron).unwrap());
        let spikes: Vec<_> = run.table("spikes").steps(self.dt).into_iter().zip(numbers).collect();
        let reference: Vec<_> = self.reference("spikes").1.iter().map(|row| (row[0] as i64, row[1] as usize)).collect();
        assert_eq!(spikes, reference, "spikes as (step, neuron) ({path})");
    }
}

macro_rules! cases {
    ($($name:ident { $($field:ident: $value:expr),* })+) => {$(
        #[test]
        fn $name() {
            Case { name: stringify!($name), $($field: $value,)* ..USUAL }.conforms();
        }
    )+};
}

cases! {
    c01_leaky {}
    c02_jumps {}
    c03_currents {}
    c04_conductances {}
    c05_adaptive_exponential {}
    c06_izhikevich { tolerance: 1e-6 }
    c07_hodgkin_huxley { dt: 2.5e-5 }
    c08_short_term_plasticity { has_spikes: false }
    c09_stdp { has_spikes: false }
    c10_gap_junction {}
    c11_recurrent {}
}
