"""Summed variables as inputs.

`Synapses` may also start or end at other synapses, as in models of astrocytes. exprun has no such projections. Their
sums become inputs and outputs of the synapses that they join to a neuron.
"""

from typing import TYPE_CHECKING

import numpy as np

from exprun._arrays import ranks
from exprun.brian2 import _units
from exprun.brian2._code import Meaning, expression, root_of
from exprun.brian2._places import Place
from exprun.brian2._populations import Population
from exprun.brian2._projections import Projection
from exprun.brian2._refusal import refusal
from exprun.brian2._schedule import Task
from exprun.brian2._scope import Scope
from exprun.brian2._terms import Term, joined
from exprun.brian2._text import Array, Variable

if TYPE_CHECKING:
    from exprun.brian2._translation import Translation

# A synapse gets an input or an output for each neuron that it is joined to, up to so many.
MOST_CONTACTS = 8


class Layer(Place):
    """At most one contact for each synapse of a `host`, whose model takes in their code."""

    def __init__(self, host: Projection, task: Task, hosts: Array, contacts: Array, number: int) -> None:
        super().__init__(host.translation, task.home, host.model)
        self.host, self.number = host, number
        # A synapse without a contact reads those of another, and is then given a share of 0.
        self.contacts = np.full(len(host.home), contacts[0])
        self.contacts[hosts] = contacts
        self.shares = np.zeros(len(host.home))
        self.shares[hosts] = 1

    def entries(self, meaning: Meaning) -> Array:
        entries: Array = meaning.vocabulary.entries(meaning.index)[self.contacts]
        return entries

    def read(self, scope: Scope, name: str, meaning: Meaning) -> Term:
        entries = self.entries(meaning)
        is_own = (entries == np.arange(len(entries)))[self.shares > 0].all() or meaning.variable.scalar
        if self.survey.owners.get(meaning.variable) is self.host.home and is_own:
            return self.host.own(meaning.variable, scope.task)
        if meaning.variable not in self.translation.changing:
            return self.gathered(scope, name, meaning, meaning.variable.dim)
        return self.host.elsewhere(scope, name, meaning, entries)

    def gathered(self, scope: Scope, name: str, meaning: Meaning, dim: _units.Dimension) -> Term:
        return self.host.copy(name, meaning, dim, self.entries(meaning), self.number)

    def amount(self, task: Task) -> Term:
        term = self.scope(task).term(expression(task.runner.expression.code))
        if self.shares.all():
            return term
        shares = self.shares
        return joined(
            Term(self.model.parameter(("share", task.rank, self.number), "is_joined", _units.PLAIN, lambda: shares)),
            "*",
            term,
        )


def layers(host: Projection, task: Task, side: str) -> list[Layer]:
    """`side` is the end of the contacts at which the host's synapses are."""
    hosts = task.home.variables[f"_synaptic_{side}"].get_value()
    places = ranks(hosts)
    if places.max(initial=0) >= MOST_CONTACTS:
        raise refusal(f"joining a synapse to more than {MOST_CONTACTS} neurons, as `{task.home.name}` does")
    host.is_used = True
    each = [np.flatnonzero(places == number) for number in range(places.max(initial=-1) + 1)]
    return [Layer(host, task, hosts[contacts], contacts, number) for number, contacts in enumerate(each)]


def add_sum(translation: "Translation", variable: Variable, tasks: list[Task]) -> None:
    """All the `tasks` that sum onto one variable."""
    owner = translation.survey.owners[variable]
    for task in tasks:
        if task.period != 1 or variable.scalar or variable.is_integer or variable.is_boolean:
            raise refusal(f"a summed variable that is shared, whole or on a slower clock, as `{task.runner.name}` is")
    if id(owner) in translation.populations:
        population = translation.populations[id(owner)]
        onto = input_of(population, variable, tasks)
        for task in tasks:
            send(translation, task, population, onto)
        return
    (task,), host = tasks, translation.main_projection(owner)
    side = task.runner.target_varname.rpartition("_")[2]
    if id(root_of(task.home.source if side == "post" else task.home.target)) not in translation.populations:
        raise refusal(f"synapses between two groups of synapses, as `{task.home.name}` is")
    amounts = [layer.amount(task).text for layer in layers(host, task, side)] or [_units.quantity(0, variable.dim)]
    host.model.declarations.append(f"let {host.sum_name(variable)} = {' + '.join(amounts)}")


def input_of(population: Population, variable: Variable, tasks: list[Task]) -> str:
    """The neurons that no sum reaches keep the value that they have."""
    name, model = population.sum_name(variable), population.model
    targets = [task.runner.target for task in tasks]
    if sum(len(group) for group in targets) == len(population.home):
        model.declarations.append(f"input {name}: {_units.one(variable.dim)}")
        return name
    onto = model.names.new(f"{variable.name}_sum")
    reached = " or ".join(population.among(group).text for group in targets)
    model.declarations.append(f"input {onto}: {_units.one(variable.dim)}")
    model.declarations.append(f"let {name} = if {reached} {{ {onto} }} else {{ {population.last_sum(variable)} }}")
    return onto


def send(translation: "Translation", task: Task, population: Population, onto: str) -> None:
    side = task.runner.target_varname.rpartition("_")[2]
    if id(task.home) in translation.main_projections:
        projection = translation.main_projections[id(task.home)]
        amount = projection.scope(task).text(task.runner.expression.code)
        if side == "post":
            return projection.model.lines.append(f"send continuously {amount} to {onto}")
        return output(projection, amount, onto, f"pre.{onto}")
    host = translation.main_projection(task.home.source if side == "post" else task.home.target)
    neurons = task.home.variables[f"_synaptic_{side}"].get_value()
    for layer in layers(host, task, "pre" if side == "post" else "post"):
        index = host.index_text(onto, neurons[layer.contacts])
        output(host, layer.amount(task).text, onto, f"{population.model.owner}.{onto}[{index}]")
    return None


def output(projection: Projection, amount: str, onto: str, binding: str) -> None:
    name = projection.model.names.new(f"to_{onto}")
    projection.model.lines.append(f"output {name} = {amount}")
    projection.model.bindings["output", name] = (name, binding)
