"""A model in the making, and how its code gets at each of Brian2's arrays."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from exprun.brian2 import _units
from exprun.brian2._code import Group, Meaning, Vocabulary
from exprun.brian2._refusal import refusal
from exprun.brian2._schedule import Phase, Task, Way
from exprun.brian2._scope import Scope, kind_of, stored
from exprun.brian2._terms import Term
from exprun.brian2._text import Array, Column, Model, Variable, is_uniform

if TYPE_CHECKING:
    from exprun.brian2._translation import Translation


class Place:
    """What populations and projections have in common."""

    def __init__(self, translation: "Translation", home: Group, model: Model) -> None:
        self.translation, self.home, self.model = translation, home, model
        self.survey = translation.survey
        self.noises: dict[str, str] = {}
        # What follows the name where a noise is declared.
        self.noise_kind = ""
        # By variable: the name of its sum in the present step.
        self.sums: dict[Variable, str] = {}
        # For each of the model's neurons or synapses, the one that Brian2 has in its place. None if the two orders agree.
        self.order: Array | None = None

    def scope(self, task: Task, vocabulary: Vocabulary | None = None) -> Scope:
        return Scope(self, task, vocabulary or self.survey.vocabulary_of(task))

    def arranged(self, values: Array) -> Array:
        return values if self.order is None or len(values) != len(self.order) else values[self.order]

    def noise(self, name: str) -> str:
        if name not in self.noises:
            self.translation.is_random = True
            self.noises[name] = self.model.names.new(name)
            self.model.declarations.append(f"noise {self.noises[name]}{self.noise_kind}")
        return self.noises[name]

    def column(self, variable: Variable, wanted: str | None = None) -> Column:
        """For one of the group's own arrays."""
        kind = "parameter"
        if variable in self.translation.changing:
            kind = "shared state" if variable.scalar and self.model.keyword == "neuron" else "state"
        is_written = variable in self.survey.writers

        def make(name: str) -> Column:
            return Column(name, variable.dim, variable.get_value, kind, variable, is_written)

        return self.model.column(variable, wanted or variable.name, make)

    def state(self, variable: Variable) -> str:
        if variable.scalar and self.model.keyword != "neuron":
            raise refusal(
                f"code that changes a shared variable of synapses, as `{variable.name}` of `{self.home.name}`"
            )
        return self.column(variable).name

    def own(self, variable: Variable, reader: Task) -> Term:
        """A summed variable has the value of the last step for all code that comes before its sum."""
        sums = self.survey.sum_onto(variable)
        if not sums:
            return stored(self.column(variable).name, kind_of(variable))
        are_made = {task.rank < reader.rank for task in sums}
        if len(are_made) > 1:
            raise refusal(f"reading `{variable.name}` between the sums onto it, as `{reader.runner.name}` does")
        return Term(self.sum_name(variable) if are_made.pop() else self.last_sum(variable))

    def sum_name(self, variable: Variable) -> str:
        if variable not in self.sums:
            self.sums[variable] = self.model.names.new(variable.name)
        return self.sums[variable]

    def last_sum(self, variable: Variable) -> str:
        self.sum_name(variable)
        return self.column(variable, f"last_{variable.name}").name

    def keep_sums(self) -> None:
        """It comes last, so that all other blocks read the sums of the step before."""
        if self.sums:
            self.model.block("every dt", [f"{self.last_sum(it)} = {name}" for it, name in self.sums.items()])

    def read(self, scope: Scope, name: str, meaning: Meaning) -> Term:
        if self.survey.way(meaning, self.home) is Way.OWN:
            return self.own(meaning.variable, scope.task)
        return self.elsewhere(scope, name, meaning, meaning.vocabulary.entries(meaning.index))

    def gathered(self, scope: Scope, name: str, meaning: Meaning, dim: _units.Dimension) -> Term:
        """A copy, for each neuron or synapse, of a variable that the run does not change."""
        return self.copy(name, meaning, dim, meaning.vocabulary.entries(meaning.index))

    def copy(self, name: str, meaning: Meaning, dim: _units.Dimension, entries: Array, layer: int = 0) -> Term:
        variable, entries = meaning.variable, entries[:1] if is_uniform(entries) else entries
        key = ("copy", variable, dim, meaning.index, id(meaning.vocabulary.whole.group), layer)
        return stored(self.model.parameter(key, name, dim, lambda: variable.get_value()[entries]), kind_of(variable))

    def elsewhere(self, scope: Scope, name: str, meaning: Meaning, entries: Array) -> Term:
        variable = meaning.variable
        if meaning.index not in ("0", "_idx") and meaning.vocabulary[meaning.index].variable in self.survey.writers:
            raise refusal(f"a linked variable whose index changes during the run, as `{name}` of `{self.home.name}`")
        if variable not in self.translation.changing:
            return self.copy(variable.name if name.startswith("_") else name, meaning, variable.dim, entries)
        owner = self.survey.owners[variable]
        if id(owner) not in self.translation.populations:
            raise refusal(
                f"reading the changing variable `{variable.name}` of other synapses, as `{self.home.name}` does"
            )
        if any(task is scope.task for task, _ in self.survey.writers.get(variable, [])):
            raise refusal(f"a link to a variable that the same code changes, as `{name}` in `{scope.task.runner.name}`")
        population = self.translation.populations[id(owner)]
        source = population.name_of(replace(meaning, index="_idx"), scope.task)
        key = ("link", source, population.model.owner, entries.tobytes())
        if key not in self.model.bindings:
            own = self.model.names.new(variable.name if name.startswith("_") else name)
            self.model.declarations.append(f"input {own}: {_units.one(variable.dim)}")
            self.model.bindings[key] = (own, f"{population.model.owner}.{source}[{self.index_text(own, entries)}]")
        return stored(self.model.bindings[key][0], kind_of(variable))

    def index_text(self, name: str, entries: Array) -> str:
        """The index that binds an input or an output of each neuron or synapse."""
        raise NotImplementedError

    def period_text(self, period: int) -> str:
        return "dt" if period == 1 else _units.quantity(period * self.translation.dt, _units.TIME)

    def every(self, task: Task) -> str:
        return f"every {self.period_text(task.period)}{' at start' if task.phase < Phase.INPUTS else ''}"


def is_identity(entries: Array) -> bool:
    return np.array_equal(entries, np.arange(len(entries)))
