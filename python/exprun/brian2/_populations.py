"""Groups of neurons as populations."""

from typing import TYPE_CHECKING

import brian2
import numpy as np
from brian2.groups import neurongroup
from brian2.parsing.expressions import parse_expression_dimensions

from exprun.brian2 import _cables, _equations, _units
from exprun.brian2._code import Group, Meaning, expression, names_in, statements
from exprun.brian2._places import Place, is_identity
from exprun.brian2._refusal import logger, refusal
from exprun.brian2._schedule import Phase, Task
from exprun.brian2._scope import without_temporaries
from exprun.brian2._survey import code_of
from exprun.brian2._terms import Binding, Term, called, joined, literal
from exprun.brian2._text import Array, Column, Model, Variable, is_uniform

if TYPE_CHECKING:
    from exprun.brian2._translation import Translation


class Population(Place):
    def __init__(self, translation: "Translation", group: Group) -> None:
        name = translation.name_of(group)
        super().__init__(translation, group, Model("neuron", translation.model_name(name, "Neuron"), name))
        self.tasks = [task for task in self.survey.tasks if task.home is group]
        self.size = str(len(group))
        self.events = {event: self.model.names.new(event) for event in group.events if event != "spike"}
        # The `let` that holds the refractory period, unless a condition decides or there is none.
        self.refractory_period: str | None = None
        # Whether all neurons must test their condition in the first step, whatever Brian2 has noted of them.
        self.has_changing_period = False
        # For a cable whose voltage other code changes too: an event that every compartment has in every step.
        self.solved_event: str | None = None
        self.is_refractory = getattr(group, "_refractory", False) is not False
        if self.is_refractory:
            self.refractoriness = self.refractory_line()

    def part(self, group: Group) -> str:
        """The population, or the part of it that a subgroup is."""
        is_whole = len(group) == len(self.home)
        return self.model.owner if is_whole else f"{self.model.owner}[{group.start}..{group.stop}]"

    def among(self, group: Group) -> Term:
        """The condition that a neuron belongs to a subgroup."""
        tests = [f"index >= {group.start}"] * (group.start > 0) + [f"index < {group.stop}"] * (
            group.stop < len(self.home)
        )
        return Term(" and ".join(tests) or "true", Binding.AND, "boolean")

    def name_of(self, meaning: Meaning, reader: Task) -> str:
        """The name by which other models and the protocol read one of its arrays."""
        return self.own(meaning.variable, reader).text.removesuffix(" != 0")

    def own(self, variable: Variable, reader: Task) -> Term:
        if variable is self.home.variables["i"]:
            return Term("index", kind="integer")
        if self.is_refractory and variable.name == "not_refractory":
            return self.is_free(reader)
        if isinstance(self.home, brian2.SpatialNeuron) and variable.name == "area":
            return Term("area")
        return super().own(variable, reader)

    def index_text(self, name: str, entries: Array) -> str:
        if is_uniform(entries):
            return str(entries[0])
        if is_identity(entries - entries[0]):
            return f"index + {entries[0]}" if entries[0] else "index"
        return f"{self.translation.fixed(f'{self.model.owner}_{name}_index', entries)}[index]"

    def fill(self) -> None:
        for task in self.tasks:
            if task.phase is Phase.INTEGRATE:
                _equations.integrate(self, task)
            elif task.phase is Phase.CABLE:
                _cables.cable(self, task)
        self.fill_events()
        for task in self.tasks:
            if task.phase in (Phase.START, Phase.END):
                self.model.block(self.every(task), self.block(task))
        _cables.note_currents(self)

    def fill_events(self) -> None:
        tests = {it.runner.event: it for it in self.tasks if it.phase is Phase.THRESHOLD and it.runner is not self.home}
        blocks = {it.runner.event: it for it in self.tasks if isinstance(it.runner, neurongroup.Resetter)}
        if isinstance(self.home, brian2.SpikeGeneratorGroup):
            return
        # The blocks of events run in the order of their lines.
        events = sorted(self.home.events, key=lambda event: blocks[event].rank if event in blocks else -1)
        for event in events + ["spike"] * (self.is_refractory and "spike" not in events):
            condition = Term("false")
            if event in tests:
                condition = self.scope(tests[event]).term(expression(self.home.events[event]))
                self.warn_of_ties(tests[event])
                if tests[event].period > 1:
                    condition = joined(condition, "and", self.is_due(tests[event].period))
            block = self.block(blocks[event]) if event in blocks else []
            if event == "spike" and self.is_refractory and event in tests:
                block.insert(0, f"{self.state(self.home.variables['lastspike'])} = t")
            self.model.block(
                f"{'spike' if event == 'spike' else f'event {self.events[event]}'} when {condition.text}", block
            )
        if self.is_refractory:
            held = [self.state(it) for it in self.home.variables.values() if self.is_held(it)]
            self.model.lines.append(self.refractoriness + (f" holding {', '.join(held)}" if held else ""))

    def warn_of_ties(self, test: Task) -> None:
        """Jumps alone can add up to a threshold exactly, on paper. Rounding then decides, and that differs between units."""
        for variable in {it.variable for it in test.accesses if it.variable.dim not in (_units.PLAIN, _units.TIME)}:
            writers = self.survey.writers.get(variable, [])
            if any(it.adds for _, it in writers) and not any(
                task.phase in (Phase.INTEGRATE, Phase.CABLE) for task, _ in writers
            ):
                logger.warn(
                    f"`{variable.name}` of `{self.home.name}` changes only by jumps. Where those add up to exactly the "
                    "threshold, rounding decides whether it is crossed, and exprun rounds in other units than Brian2. "
                    "A threshold between two such sums avoids that.",
                    name_suffix="equal_sums",
                    once=True,
                )

    def is_due(self, period: int) -> Term:
        return Term(f"mod(t, {self.period_text(period)}) == 0", Binding.COMPARISON)

    def is_held(self, variable: Variable) -> bool:
        return (
            getattr(variable, "conditional_write", None) is not None and self.survey.owners.get(variable) is self.home
        )

    def block(self, task: Task) -> list[str]:
        scope, lines = self.scope(task), []
        group = scope.vocabulary.group
        for statement in without_temporaries(statements(code_of(task.runner))):
            if not scope.vocabulary.has_variable(statement.target):
                lines.append(scope.name_temporary(statement))
                continue
            variable, line = scope.vocabulary[statement.target].variable, scope.assignment(statement)
            conditions = [self.among(group)] if len(group) < len(self.home) and not variable.scalar else []
            # Only a reset changes a variable that is held.
            if self.is_held(variable) and not isinstance(task.runner, neurongroup.Resetter):
                conditions.append(self.is_free(task))
            lines.append(f"if {' and '.join(it.text for it in conditions)} {{ {line} }}" if conditions else line)
        return lines

    def refractory_line(self) -> str:
        home, extent = self.home, self.home._refractory
        if brian2.prefs.legacy.refractory_timing:
            raise refusal("`legacy.refractory_timing`")
        task = next((it for it in self.tasks if it.runner is home.state_updater), None)
        if task is None:
            raise refusal(f"refractoriness while the state updater of `{home.name}` is not active")
        flags = home.variables["not_refractory"]
        self.model.column(flags, "is_free", lambda name: Column(name, _units.PLAIN, flags.get_value, "unused", flags))
        self.model.columns[flags].is_structural = self.column(home.variables["lastspike"]).is_structural = True
        if not isinstance(extent, str):
            dt = self.translation.dt
            period = literal(np.floor(float(extent) / dt + 0.001) * dt, _units.TIME).text
            self.refractory_period = period
            return f"refractory {period}"
        scope, node = self.scope(task), expression(extent)
        variables = {name: scope.vocabulary[name].variable for name in names_in(node)}
        before = set(self.model.columns)
        scope.draws = []
        term = scope.term(node)
        if scope.draws:
            raise refusal(f"a random call in the `refractory` of `{home.name}`", "draw the period in the reset instead")
        if parse_expression_dimensions(extent, variables) is _units.PLAIN:
            return f"refractory while {term.text}"
        read = [it.variable for it in self.survey.reads(node, scope.vocabulary)]
        writers = {writer.phase for it in read for writer, _ in self.survey.writers.get(it, [])}
        if writers - {Phase.RESET} or any(isinstance(it.owner, brian2.Clock) and it.name != "dt" for it in read):
            raise refusal(f"a refractory period that changes between spikes, as that of `{home.name}` does")
        if writers:
            self.has_changing_period = True
            return f"refractory while {self.since_spike().text} < {steps_of(term).text}"
        for key in set(self.model.columns) - before:
            self.model.columns[key].is_structural = True
        self.refractory_period = self.model.let("refractory_period", term.text)
        return f"refractory {self.refractory_period}"

    def since_spike(self) -> Term:
        last = self.column(self.home.variables["lastspike"]).name
        return steps_of(Term(f"t - {last}", Binding.SUM))

    def is_free(self, reader: Task) -> Term:
        """Brian2's `not_refractory`, which it updates before it integrates and clears at a spike."""
        ranks = {
            it.phase: it.rank
            for it in self.tasks
            if it.runner in (self.home.state_updater, self.home.thresholder.get("spike"))
        }
        is_updated, is_tested = (
            ranks.get(phase, np.inf) <= reader.rank for phase in (Phase.INTEGRATE, Phase.THRESHOLD)
        )
        is_tested &= ranks.get(Phase.THRESHOLD) != reader.rank
        is_noted = reader.phase >= Phase.RESET
        if self.refractory_period is None or reader.home is not self.home or is_tested != is_noted:
            raise refusal(f"reading `not_refractory` in `{reader.runner.name}`, or changing a held variable there")
        period = steps_of(Term(self.refractory_period, Binding.POWER))
        if is_updated and not is_tested:
            return joined(self.since_spike(), ">=", period, "boolean")
        return joined(self.since_spike(), ">=" if is_updated else ">", called("max", period, Term("1")), "boolean")


def steps_of(time: Term) -> Term:
    """As Brian2's `timestep` counts them."""
    return called("floor", joined(joined(time, "/", Term("dt")), "+", literal(0.001)))
