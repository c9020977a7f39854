//! Sums of many terms, in C: sums over siblings, pooled sends, and the reductions that are published.

use super::synapses::{Duty, SynapseCode, alias};
use super::tape::Draws;
use super::writer::{Array, Footprint, Resources, Snippet, Writer};
use crate::backend::gpu::records::{Correction, Coupling, Pool};
use crate::backend::gpu::refusal::Outcome;
use crate::backend::{Culprit, Refusal};
use crate::base::Key;
use crate::ir::{End, Reduced, Reduction};
use crate::plan::{Index, PARTIAL_SUMS, PooledSends, SourceClasses, Tape, TermInput};

/// Lays out a term's classes, and returns the offset of its [`Pool`].
fn lay_out(resources: &mut Resources, factors: u64, classes: &SourceClasses, targets: u32) -> u64 {
    let (mut couplings, mut corrections) =
        (vec![Vec::new(); targets as usize], vec![Correction::default(); targets as usize]);
    for (source_class, class) in (0..).zip(&classes.classes) {
        for (&target, &strength) in class.targets.iter().zip(&class.couplings) {
            couplings[target as usize].push(Coupling { strength, source_class });
        }
    }
    for &(neuron, coupling) in &classes.diagonal {
        corrections[neuron as usize] = Correction { coupling, is_needed: 1 };
    }
    let (image, count) = (&mut resources.image, classes.classes.len() as u64);
    let [members, member_bounds] =
        image.push_lists(&Vec::from_iter(classes.classes.iter().map(|class| &class.members)));
    let [couplings, coupling_bounds] = image.push_lists(&couplings);
    let corrections = image.push(&corrections);
    let partial_sums = image.reserve::<[f64; PARTIAL_SUMS]>(count * u64::from(resources.geometry.partitions));
    image.push(&[Pool {
        factors,
        members,
        member_bounds,
        couplings,
        coupling_bounds,
        corrections,
        partial_sums,
        classes: count,
    }])
}

impl SynapseCode<'_> {
    fn evaluate_term(&mut self, tape: &Tape<TermInput>) -> Outcome<Vec<String>> {
        let inputs = Vec::from_iter(tape.inputs.iter().map(|input| match *input {
            TermInput::Own(input) => self.input(input, &[]),
            TermInput::Sibling(k) => format!("others[{k}]"),
        }));
        self.out.tape(tape, inputs, &self.draws("0"))
    }

    /// One thread adds all of a synapse's terms, by block and then by source.
    pub fn sum_over_siblings(&mut self, sum: usize) -> Outcome<()> {
        let (block, kernels) = (self.block, &self.schedule.siblings[sum]);
        self.function(Duty::Others(sum), None, |code| {
            code.check(&kernels.others_check)?;
            let values = code.evaluate(&kernels.others, &[])?;
            values.iter().enumerate().for_each(|(k, value)| code.out.line(format!("others[{k}] = {value};")));
            code.out.line("return;");
            Ok(())
        })?;
        self.function(Duty::Term(sum), None, |code| {
            if let Some(check) = &kernels.term_check {
                code.evaluate_term(&check.tape).map(|outputs| code.note_miss(&check.tape, &outputs))?;
            }
            code.evaluate_term(&kernels.term).map(|outputs| code.out.line(format!("return {};", outputs[0])))
        })?;
        self.function(Duty::Sum(sum), None, |code| {
            code.out
                .line("const Synapse summed = synapse;\nconst uint slot = slot_in(summed.word);\ndouble total = 0.0;");
            code.out.line(format!("real others[{}];", kernels.others.outputs.len().max(1)));
            for &other in &block.siblings {
                let [others, term] = [alias(other, Duty::Others(sum)), alias(block.number, Duty::Term(sum))];
                let visit = format!("{others}(p, synapse, others); total += {term}(p, summed, others)");
                code.out.line(format!("EACH_INCOMING(BLOCK({other})->kind, {visit})"));
            }
            code.put(kernels.variable, "(real)total");
            Ok(())
        })
    }

    pub fn pooled(&mut self, pooled: &PooledSends) -> Outcome<()> {
        let (number, ends) = (self.block.number, self.block.plan.ends);
        self.function(Duty::Factors, Some(End::Source), |code| {
            for (term, factor) in
                code.evaluate_for_neuron(&pooled.factors[End::Source as usize])?.into_iter().enumerate()
            {
                let factors = code.out.writing(Array::Factors(number, term), ends.sources);
                code.out.line(format!("{factors}[synapse.neuron] = {factor};"));
            }
            Ok(())
        })?;
        let (mut pools, mut footprint) = (Vec::new(), Footprint::default());
        for (term, (_, classes)) in pooled.terms.iter().enumerate() {
            let factors = self.out.resources.array(Array::Factors(number, term), ends.sources);
            pools.push(lay_out(self.out.resources, factors, classes, ends.targets));
            footprint.reads.insert(Array::Factors(number, term));
        }
        self.function(Duty::SumClasses, None, |code| {
            code.out.include(&footprint);
            for &pool in &pools {
                let pool = code.out.pointer("const Pool", pool);
                code.out.line(format!("sum_classes(p, {pool});"));
            }
            Ok(())
        })?;
        self.function(Duty::Pooled, Some(End::Target), |code| {
            code.out.include(&footprint);
            let factors = code.evaluate_for_neuron(&pooled.factors[End::Target as usize])?;
            let terms = Vec::from_iter(0..pools.len());
            for alike in terms.chunk_by(|&a, &b| pooled.terms[a].0 == pooled.terms[b].0) {
                code.out.line("{\ndouble total = 0.0;");
                for &term in alike {
                    let pool = code.out.pointer("const Pool", pools[term]);
                    let sum = code.out.define("double", format!("pooled(p, {pool}, synapse.neuron)"));
                    // The factor of a target that no synapse reaches need not be finite.
                    code.out.line(format!("if ({sum} != 0.0) total += {sum} * (double){};", factors[term]));
                }
                code.out.line(format!("{} += (real)total;\n}}", code.block.places.value(pooled.terms[alike[0]].0)));
            }
            Ok(())
        })
    }
}

/// Two pieces of a step: all partitions compute the members' values, and then one thread reduces them in order.
pub fn reduction(
    out: &mut Writer,
    key: Key,
    reduced: &Reduced,
    tapes: &[(Vec<u32>, Tape<Index>)],
) -> Outcome<[Snippet; 2]> {
    let (length, mut first) = (tapes.iter().map(|(members, _)| members.len() as u32).sum(), 0);
    for ((members, tape), &(id, _)) in tapes.iter().zip(&reduced.formulas) {
        let draws = Draws { owner: Culprit::Population(id), key: Key::default(), address: "0".into(), neurons: None };
        let (count, offset) = (out.uint(members.len() as u32), out.resources.image.push(members));
        out.line(format!(
            "for (uint k = p->partition * THREADS + p->thread; k < {count}; k += PARTITIONS * THREADS) {{"
        ));
        let index = format!("{}[k]", out.pointer("const uint", offset));
        let outputs = out.tape_in("double", tape, vec![index; tape.inputs.len()], &draws)?;
        let (values, place) = (out.writing(Array::Reduced(key), length), out.uint(first));
        out.line(format!("{values}[{place} + k] = {};\n}}", outputs[0]));
        first += members.len() as u32;
    }
    let computing = out.take();
    let values = format!("{}, {}", out.reading(Array::Reduced(key), length), out.uint(length));
    let variance = format!("run_through({values}, true, all.mean).mean");
    let result = match reduced.reduction {
        Reduction::Sum => "all.sum".into(),
        Reduction::Mean => "all.mean".into(),
        Reduction::Count => "all.count".into(),
        Reduction::Min => "all.least".into(),
        Reduction::Max => "all.greatest".into(),
        Reduction::Argmin => "all.least_at".into(),
        Reduction::Argmax => "all.greatest_at".into(),
        Reduction::Variance => variance,
        Reduction::Sd => format!("sqrt({variance})"),
        Reduction::Sem => format!("sqrt({variance} / (all.present - 1.0))"),
        Reduction::Median => return Err(Refusal::of("the `median` of a group within a model")),
    };
    let published = out.writing(Array::Published(key), 1u32);
    out.line(format!(
        "if (p->partition == 0 && p->thread == 0) {{\nconst Running all = run_through({values}, false, 0.0);"
    ));
    out.line(format!("*{published} = {result};\n}}"));
    Ok([computing, out.take()])
}
