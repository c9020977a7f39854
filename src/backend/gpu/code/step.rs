//! Turns a plan's phases into the *pieces* of the kernel's loop, in order.

use std::collections::{BTreeMap, BTreeSet};

use super::kinds::KindCode;
use super::neurons::{NeuronCode, Places};
use super::sums::reduction;
use super::synapses::{BlockFacts, Duty, Pass, Spikes};
use super::writer::{Array, Footprint, Resources, Snippet, Writer};
use crate::backend::gpu::findings::Rank;
use crate::backend::gpu::refusal::Outcome;
use crate::backend::{Culprit, Refusal};
use crate::base::Steps;
use crate::ir::{PopulationId, ProjectionId};
use crate::plan::{BlockPlan, Column, Level, OVERDUE, Occasion, Phase, Plan, Source};

/// Who runs a piece.
#[derive(Clone, Copy, PartialEq)]
pub enum Runner {
    /// Each neuron of a population, which needs no barrier.
    Neuron(PopulationId),
    /// All threads of a partition, with a barrier before and after.
    Partition,
    /// The same, but the text has the barriers that it needs.
    Loop,
}

pub struct Piece {
    pub runner: Runner,
    /// When it runs, as C that is the same for all threads. It is empty if it always does.
    pub condition: String,
    pub snippet: Snippet,
}

pub struct StepCode<'a> {
    pub plan: &'a Plan,
    pub resources: &'a mut Resources,
    pub places: &'a [Places],
    pub blocks: &'a [BlockFacts<'a>],
    pub kinds: &'a [KindCode],
    /// By projection and place, a block's kind. One that does nothing has none.
    pub kind_of: BTreeMap<(ProjectionId, usize), usize>,
    pub population_tables: &'a mut [Vec<u64>],
    pub step_table: &'a mut Vec<u64>,
    pub pieces: Vec<Piece>,
    /// That of the pieces which are being written.
    pub condition: String,
}

/// The name of a kind's function.
pub fn name(kind: usize, duty: Duty) -> String {
    format!("kind_{kind}_{}", duty.word())
}

/// Refuses the phases that the back end has no code for.
pub fn ensure_known(plan: &Plan) -> Outcome<()> {
    for phase in plan.phases() {
        let (feature, culprit) = match *phase {
            Phase::SolveCable(id) => ("a cable", Culprit::Population(id)),
            Phase::SendOutputs(id) => ("a synapse's `output`", Culprit::Projection(id)),
            Phase::Later(_, id, handler) if handler != OVERDUE => ("a handler with `after`", Culprit::Projection(id)),
            _ => continue,
        };
        return Err(Refusal::of(feature).blaming(culprit));
    }
    Ok(())
}

/// The stage of receiving that a phase after the exchange of spikes belongs to.
fn stage(phase: &Phase) -> u8 {
    match phase {
        Phase::Hold(_) | Phase::Drive(_) => 0,
        Phase::SumSiblings(_, Occasion::Later(_)) => 1,
        Phase::Later(..) => 2,
        Phase::OnPre(..) => 3,
        Phase::SumSiblings(..) => 4,
        Phase::OnPost(..) => 5,
        _ => 6,
    }
}

impl StepCode<'_> {
    /// The body of the loop over steps. A launch starts with the first step made ready, and makes the one after its last ready.
    pub fn write(&mut self) -> Outcome<()> {
        let plan = self.plan;
        for run in plan.prepare.chunk_by(|a, b| a.is_copy() == b.is_copy()) {
            self.when(if run[0].is_copy() { "" } else { "p->taken" }, |this| this.phases(run))?;
        }
        self.in_loop("if (p->taken == JOB(steps) && p->taken) break;");
        let is_fresh = "(p->taken || !JOB(has_started))";
        self.periodic(&plan.starting, &format!("{is_fresh} && "))?;
        if !plan.starting.is_empty() {
            let periods = BTreeSet::from_iter(plan.starting.iter().map(|(period, _)| *period));
            let is_due =
                Vec::from_iter(periods.into_iter().map(|period| format!("STEP % {period}ul == 0"))).join(" || ");
            self.when(&format!("{is_fresh} && ({is_due})"), |this| this.phases(&plan.prepare))?;
        }
        self.in_loop("sample(p, neurons);\nif (!JOB(steps)) break;");
        self.when("!p->taken && !JOB(has_stepped)", |this| this.phases(&plan.first))?;
        self.phases(&plan.integrate)?;
        self.when("JOB(event_tap_count)", |this| {
            this.each_population(|code| {
                code.restore_held();
                code.out.line("sample_events(p, neuron, slot);");
                Ok(())
            })
        })?;
        self.in_loop("p->is_integrated = 1;");
        // Populations receive apart from each other, so all can go through each stage together.
        let exchange = plan.deliver.iter().position(|phase| matches!(phase, Phase::ExchangeSpikes(_)));
        let mut deliver = plan.deliver.clone();
        deliver[exchange.map_or(0, |place| place + 1)..].sort_by_key(stage);

        self.phases(&deliver)?;
        self.periodic(&plan.periodic, "")?;
        self.each_population(|code| {
            code.note_divergence();
            Ok(())
        })?;
        self.in_loop("p->is_integrated = 0;");
        Ok(())
    }

    fn when(&mut self, condition: &str, write: impl FnOnce(&mut Self) -> Outcome<()>) -> Outcome<()> {
        let outer = self.condition.clone();
        self.condition = if outer.is_empty() { condition.into() } else { format!("{outer} && {condition}") };
        write(self)?;
        self.condition = outer;
        Ok(())
    }

    fn periodic(&mut self, phases: &[(Steps, Phase)], precondition: &str) -> Outcome<()> {
        for (period, phase) in phases {
            let condition = format!("{precondition}STEP % {period}ul == 0");
            self.when(&condition, |this| this.phases(std::slice::from_ref(phase)))?;
        }
        Ok(())
    }

    fn add(&mut self, runner: Runner, snippet: Snippet) {
        if !snippet.text.is_empty() {
            self.pieces.push(Piece { runner, condition: self.condition.clone(), snippet });
        }
    }

    fn in_loop(&mut self, text: &str) {
        self.add(Runner::Loop, Snippet { text: format!("{text}\n"), ..Snippet::default() });
    }

    fn neuron(&mut self, id: PopulationId, write: impl FnOnce(&mut NeuronCode) -> Outcome<()>) -> Outcome<()> {
        if self.resources.geometry.size(id) == 0 {
            return Ok(());
        }
        let out = Writer::new(self.resources, &mut self.population_tables[id.0]);
        let mut code = NeuronCode::new(out, id, self.plan, &self.places[id.0]);
        write(&mut code).map_err(|refusal| refusal.blaming(Culprit::Population(id)))?;
        let snippet = code.out.take();
        self.add(Runner::Neuron(id), snippet);
        Ok(())
    }

    /// The same for what cannot be refused.
    fn plainly(&mut self, id: PopulationId, write: impl FnOnce(&mut NeuronCode)) -> Outcome<()> {
        self.neuron(id, |code| {
            write(code);
            Ok(())
        })
    }

    fn each_population(&mut self, write: impl Fn(&mut NeuronCode) -> Outcome<()>) -> Outcome<()> {
        (0..self.plan.populations.len()).try_for_each(|id| self.neuron(PopulationId(id), &write))
    }

    /// A projection's blocks that have a kind, each with that.
    fn blocks_of(&self, id: ProjectionId) -> Vec<(usize, usize)> {
        let first = self.blocks.partition_point(|block| block.projection < id);
        self.kind_of.range((id, 0)..=(id, usize::MAX)).map(|(&(_, place), &kind)| (first + place, kind)).collect()
    }

    /// A piece that takes a kind's function over the partition, by a loop of `kernel/synapses.cl`.
    fn over_partition(&mut self, kind: usize, duty: Duty) {
        let Some(Snippet { footprint, .. }) = self.kinds[kind].functions.get(&duty) else { return };
        let name = name(kind, duty);
        let text = match duty {
            Duty::Write(Pass::OnPost) => format!("EACH_ONTO_SPIKED({kind}, {name})\n"),
            Duty::AdvanceSource | Duty::Factors | Duty::Remember => format!("EACH_END({kind}, 0, {name})\n"),
            Duty::AdvanceTarget => format!("EACH_END({kind}, 1, {name})\n"),
            Duty::OnPreSource => format!("EACH_SPIKE_AT({kind}, 0, {name})\n"),
            Duty::OnPostTarget => format!("EACH_SPIKE_AT({kind}, 1, {name})\n"),
            Duty::SumClasses => format!("EACH_BLOCK({kind}) {name}(p, end_of(p, block, 0));\n"),
            _ => format!("EACH_SYNAPSE({kind}, {name})\n"),
        };
        self.add(Runner::Partition, Snippet { text, footprint: footprint.clone() });
    }

    /// Does some duties in turn for every kind that has them.
    fn over_all_kinds(&mut self, duties: &[Duty]) {
        for &duty in duties {
            (0..self.kinds.len()).for_each(|kind| self.over_partition(kind, duty));
        }
    }

    /// A piece in which each target of a block adds what its synapses send.
    fn receive(&mut self, (block, kind): (usize, usize), duty: Duty) -> Outcome<()> {
        let Some(Snippet { footprint, .. }) = self.kinds[kind].functions.get(&duty) else { return Ok(()) };
        let name = name(kind, duty);
        self.plainly(self.blocks[block].plan.ends.target, |code| {
            code.out.include(footprint);
            let is_due = if duty == Duty::Send(Pass::OnPost) { "if (neuron->flags & HAS_SPIKED) " } else { "" };
            code.out.line(match duty {
                Duty::Pooled => format!("{name}(p, end_of(p, {block}, index), neuron);"),
                _ => format!("{is_due}EACH_INCOMING({kind}, {name}(p, synapse, neuron))"),
            });
        })
    }

    fn phases(&mut self, phases: &[Phase]) -> Outcome<()> {
        for (place, phase) in phases.iter().enumerate() {
            let is_last_of_its_sort =
                phases.get(place + 1).map(std::mem::discriminant) != Some(std::mem::discriminant(phase));
            self.phase(phase, is_last_of_its_sort)?;
        }
        Ok(())
    }

    /// What blocks do without regard to each other is done for all at once, after the last of the phases that ask for it.
    fn phase(&mut self, phase: &Phase, is_last_of_its_sort: bool) -> Outcome<()> {
        match *phase {
            Phase::Clamp(id) => self.neuron(id, |code| code.update(|schedule| &schedule.clamp))?,
            Phase::Gather(ref columns) => {
                columns.iter().try_for_each(|&(id, variable)| self.plainly(id, |code| code.gather(variable)))?
            }
            Phase::CopyRemote(id) => self.plainly(id, |code| code.copy_remote())?,
            Phase::Publish(ref places) => places.iter().try_for_each(|&place| self.publish(place))?,
            Phase::ClearInputs(ref columns) => columns.iter().try_for_each(|&(id, input)| {
                self.plainly(id, |code| code.out.line(format!("{} = 0;", code.places.value(input))))
            })?,
            Phase::SendContinuously { projection, .. } => self.send_continuously(projection)?,
            Phase::CheckLazy(_) if is_last_of_its_sort => self.over_all_kinds(&[Duty::Write(Pass::CheckLazy)]),
            Phase::Guard(id) => self.neuron(id, |code| code.guard())?,
            Phase::IntegrateSynapses(_) if is_last_of_its_sort => {
                self.over_all_kinds(&[Duty::Write(Pass::Advance), Duty::AdvanceSource, Duty::AdvanceTarget])
            }
            Phase::IntegrateNeurons(id) => self.neuron(id, |code| code.integrate())?,
            Phase::FindEvents(id) => self.neuron(id, |code| code.update(|schedule| &schedule.events))?,
            Phase::WatchPulls(id, ref pulling) => self.watch_pulls(id, pulling)?,
            Phase::ExchangeSpikes(ref columns) => self.exchange(columns)?,
            Phase::Hold(id) => self.plainly(id, |code| code.hold(true))?,
            Phase::HoldAgain(id) => self.plainly(id, |code| code.hold_again())?,
            Phase::RestoreHeld(id) => self.plainly(id, |code| code.restore_held())?,
            Phase::Drive(id) => self.neuron(id, |code| code.drive())?,
            Phase::Later(..) if is_last_of_its_sort => {
                self.on_pre(Spikes::Overdue, "deliver_overdue(p, neurons, &rounds);")
            }
            Phase::OnPre(..) if is_last_of_its_sort => {
                self.on_pre(Spikes::Mailed, "if (HEARD) deliver(p, neurons, 0);");
                self.over_all_kinds(&[Duty::OnPreSource]);
            }
            Phase::Remember(id) => {
                self.blocks_of(id).into_iter().for_each(|(_, kind)| self.over_partition(kind, Duty::Remember))
            }
            // A synapse that a spike reaches makes its sums there and then.
            Phase::SumSiblings(_, Occasion::OnPre(_)) => {}
            Phase::SumSiblings(id, occasion @ Occasion::Later(_)) => self.when("JOB(round_count)", |this| {
                this.sum_siblings(id, occasion);
                Ok(())
            })?,
            Phase::SumSiblings(id, occasion) => self.sum_siblings(id, occasion),
            Phase::OnPost(target, ref ids) => {
                for (block, kind) in ids.iter().flat_map(|&id| self.blocks_of(id)).collect::<Vec<_>>() {
                    if self.blocks[block].plan.ends.target == target {
                        self.receive((block, kind), Duty::Send(Pass::OnPost))?;
                    }
                }
                if is_last_of_its_sort {
                    self.over_all_kinds(&[Duty::Write(Pass::OnPost), Duty::OnPostTarget]);
                }
            }
            Phase::Clip(id) => self.neuron(id, |code| code.update(|schedule| &schedule.clip))?,
            Phase::Reset(id) => self.neuron(id, |code| code.reset())?,
            Phase::EveryOfNeurons(id, k) => self.neuron(id, |code| code.run_every(k))?,
            Phase::EveryOfSynapses(id, k) => self.every_of_synapses(id, k)?,
            Phase::CheckLazy(_) | Phase::IntegrateSynapses(_) | Phase::Later(..) | Phase::OnPre(..) => {}
            Phase::DeliverBundles => {}
            Phase::SendOutputs(_) | Phase::IntegrateMembrane(_) | Phase::SolveCable(_) => {
                unreachable!("`ensure_known` refuses these")
            }
        }
        Ok(())
    }

    fn publish(&mut self, place: usize) -> Outcome<()> {
        let publication = &self.plan.publications[place];
        match &publication.source {
            &Source::Column(column @ (id, _)) => self.plainly(id, |code| {
                let size = code.out.resources.geometry.size(id);
                let published = code.out.writing(Array::Published(publication.key), size);
                let ghost = code.out.own_part(Array::Ghost(column), size);
                code.out.line(format!("{published}[index] = {ghost}[index];"));
            }),
            Source::Reduction(reduced, tapes) => {
                let out = &mut Writer::new(self.resources, self.step_table);
                let pieces = reduction(out, publication.key, reduced, tapes)?;
                pieces.into_iter().for_each(|snippet| self.add(Runner::Partition, snippet));
                Ok(())
            }
        }
    }

    fn send_continuously(&mut self, id: ProjectionId) -> Outcome<()> {
        let blocks = self.blocks_of(id);
        for duty in [Duty::Factors, Duty::SumClasses] {
            blocks.iter().for_each(|&(_, kind)| self.over_partition(kind, duty));
        }
        for block in blocks {
            self.receive(block, Duty::Pooled)?;
            self.receive(block, Duty::Send(Pass::Continuous))?;
        }
        Ok(())
    }

    fn every_of_synapses(&mut self, id: ProjectionId, k: usize) -> Outcome<()> {
        for (block, kind) in self.blocks_of(id) {
            let period = self.blocks[block].plan.schedule.every[k].0.steps;
            self.when(&format!("STEP % {period}ul == 0"), |this| {
                this.receive((block, kind), Duty::Send(Pass::Every(k)))?;
                this.over_partition(kind, Duty::Write(Pass::Every(k)));
                Ok(())
            })?;
        }
        Ok(())
    }

    fn exchange(&mut self, columns: &[Column]) -> Outcome<()> {
        self.phase(&Phase::Gather(columns.to_vec()), true)?;
        let plan = self.plan;
        self.each_population(|code| {
            code.tell_events(plan);
            Ok(())
        })?;
        self.in_loop("publish(p);\nif (!HEARD) SYNC();\nEACH_NEURON(count_spike)");
        Ok(())
    }

    fn on_pre(&mut self, spikes: Spikes, call: &str) {
        let mut footprint = Footprint::default();
        for KindCode { functions, .. } in self.kinds {
            let own = [Duty::Reach(spikes), Duty::Change(spikes)].into_iter().filter_map(|duty| functions.get(&duty));
            own.for_each(|function| footprint.add(&function.footprint));
        }
        self.add(Runner::Loop, Snippet { text: format!("{call}\n"), footprint });
    }

    fn sum_siblings(&mut self, id: ProjectionId, occasion: Occasion) {
        for sum in 0..self.plan.projections[id.0][0].schedule.siblings.len() {
            for (block, kind) in self.blocks_of(id) {
                let (BlockPlan { schedule, ends, .. }, duty) = (self.blocks[block].plan, Duty::Sum(sum));
                if schedule.reads_sum(sum, occasion, ends.target) {
                    let each =
                        if matches!(occasion, Occasion::OnPost(_)) { "EACH_ONTO_SPIKED" } else { "EACH_SYNAPSE" };
                    // A sum that is kept for the target is made by its first synapse alone.
                    let is_shared = schedule.storage.levels[schedule.siblings[sum].variable.0] == Level::Target;
                    let guard = if is_shared {
                        format!("if (is_first_onto_its_target(p, {kind}, synapse)) ")
                    } else {
                        String::new()
                    };
                    let (text, footprint) = (
                        format!("{each}({kind}, {guard}{})\n", name(kind, duty)),
                        &self.kinds[kind].functions[&duty].footprint,
                    );
                    self.add(Runner::Partition, Snippet { text, footprint: footprint.clone() });
                }
            }
        }
    }

    /// As [`crate::backend::Findings::note_pulls`].
    fn watch_pulls(&mut self, target: PopulationId, pulling: &[ProjectionId]) -> Outcome<()> {
        let mut by_variable = BTreeMap::<_, Vec<_>>::new();
        for (block, kind) in pulling.iter().flat_map(|&id| self.blocks_of(id)) {
            let BlockFacts { plan, projection, .. } = self.blocks[block];
            for (k, (variable, _)) in plan.schedule.pulls.iter().enumerate().filter(|_| plan.ends.target == target) {
                by_variable.entry(variable.0).or_default().push((projection, kind, Duty::Pull(k)));
            }
        }
        let kinds = self.kinds;
        self.plainly(target, |NeuronCode { out, .. }| {
            for (variable, pulls) in by_variable {
                out.line("if (neuron->flags & HAS_SPIKED) {\ndouble rate = 0.0, most = -INFINITE;\nuint hardest = 0;");
                for (projection, kind, duty) in pulls {
                    out.include(&kinds[kind].functions[&duty].footprint);
                    out.line(format!(
                        "{{\ndouble pull = 0.0;\nEACH_INCOMING({kind}, pull += {}(p, synapse))",
                        name(kind, duty)
                    ));
                    out.line(format!("rate += pull;\nif (pull >= most) most = pull, hardest = {};\n}}", projection.0));
                }
                let (dt, rank) = (out.double(out.resources.grid.dt), out.ulong(Rank::Neuron(target).word()));
                let note = format!("note(p, PULL, slot, {rank}, (ulong)index << 32 | {variable}, hardest, rate)");
                out.line(format!("if (rate * {dt} > 1.0) {note};\n}}"));
            }
        })
    }
}
