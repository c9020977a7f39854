//! A solved network as the protocol holds it. A checkpoint keeps what the solver was told, and it is solved again.

use std::any::Any;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{EditLog, MeanField, Reader, Result};
use crate::ir::{Experiment, Formula, Population, PopulationId, ProjectionId, Theory, VariableId, VarianceForm};

#[derive(Debug, Serialize, Deserialize)]
pub struct Solution {
    pub form: VarianceForm,
    edit_logs: Vec<EditLog>,
    /// The neurons' parameters, in the order in which the solver asks for them.
    answers: Vec<Option<Answer>>,
    #[serde(skip)]
    mean_field: OnceLock<Arc<MeanField>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Answer(#[serde(with = "crate::base::archive::array")] Vec<f64>);

impl Solution {
    pub fn new(
        experiment: &Experiment,
        network: &mut dyn Reader,
        edit_logs: Vec<EditLog>,
        form: VarianceForm,
    ) -> Result<Solution> {
        let mut reader = RecordingReader { network, answers: Vec::new(), repeated: None };
        let mean_field = Arc::new(MeanField::new(experiment, &mut reader, &edit_logs, form)?);
        Ok(Solution { form, edit_logs, answers: reader.answers, mean_field: mean_field.into() })
    }

    /// Solves it again if it came from a checkpoint. Of the network, only what never changes is read.
    pub fn mean_field(&self, experiment: &Experiment, network: &mut dyn Reader) -> Result<Arc<MeanField>> {
        if let Some(mean_field) = self.mean_field.get() {
            return Ok(mean_field.clone());
        }
        let mut reader = RecordingReader { network, answers: Vec::new(), repeated: Some(self.answers.iter()) };
        let mean_field = MeanField::new(experiment, &mut reader, &self.edit_logs, self.form)?;
        Ok(self.mean_field.get_or_init(|| Arc::new(mean_field)).clone())
    }

    pub fn of(theory: &dyn Theory) -> &Solution {
        (theory as &dyn Any).downcast_ref().expect("there is one kind of theory")
    }
}

/// Records the parameters that the solver reads from the network, or replays those of an earlier solution.
struct RecordingReader<'a> {
    network: &'a mut dyn Reader,
    answers: Vec<Option<Answer>>,
    repeated: Option<std::slice::Iter<'a, Option<Answer>>>,
}

impl Reader for RecordingReader<'_> {
    fn population(&self, id: PopulationId) -> &Population {
        self.network.population(id)
    }

    fn steady_values(&mut self, id: PopulationId, formula: &Formula) -> Result<Option<Vec<f64>>> {
        if let Some(earlier) = &mut self.repeated {
            return Ok(earlier.next().cloned().flatten().map(|answer| answer.0));
        }
        let values = self.network.steady_values(id, formula)?;
        self.answers.push(values.clone().map(Answer));
        Ok(values)
    }

    /// A clamp would have kept the network from being solved the first time.
    fn is_clamped(&self, id: PopulationId, variable: VariableId) -> bool {
        self.repeated.is_none() && self.network.is_clamped(id, variable)
    }

    fn background_weight(&self, id: ProjectionId, block: usize) -> Formula {
        self.network.background_weight(id, block)
    }
}

impl Theory for Solution {}

impl Serialize for dyn Theory {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        Solution::of(self).serialize(to)
    }
}

impl<'de> Deserialize<'de> for Box<dyn Theory> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Ok(Box::new(Solution::deserialize(from)?))
    }
}
