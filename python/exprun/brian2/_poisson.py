"""A `PoissonInput` as a background, or else as a synapse onto each neuron from a source that spikes in every step."""

from typing import TYPE_CHECKING

from exprun.brian2 import _units
from exprun.brian2._code import Meaning, expression, statements
from exprun.brian2._places import Place
from exprun.brian2._populations import Population
from exprun.brian2._refusal import refusal
from exprun.brian2._schedule import Task, Way
from exprun.brian2._scope import Scope, kind_of, stored
from exprun.brian2._terms import Term
from exprun.brian2._text import Model, Names

if TYPE_CHECKING:
    from exprun.brian2._translation import Translation

# Brian2 draws binomial counts, and a background Poisson ones. Their variances differ by the chance of an input in a step.
HIGHEST_POISSON_CHANCE = 0.01


class Drive(Place):
    """Its code is that of the neuron, so all that it reads is of the target."""

    def __init__(self, target: Population, name: str) -> None:
        translation, self.target = target.translation, target
        super().__init__(
            translation, target.home, Model("synapse", translation.model_name(name, "Input"), name, Names(["w"]))
        )

    def read(self, scope: Scope, name: str, meaning: Meaning) -> Term:
        if self.survey.way(meaning, self.home) is not Way.OWN:
            raise refusal(f"a linked variable in the weight of `{scope.task.runner.name}`")
        return stored(f"post.{self.target.name_of(meaning, scope.task)}", kind_of(meaning.variable))

    def gathered(self, scope: Scope, name: str, meaning: Meaning, dim: _units.Dimension) -> Term:
        return Term(f"post.{self.target.gathered(scope, name, meaning, dim).text}")


def add_input(translation: "Translation", task: Task) -> None:
    runner, target = task.runner, translation.populations[id(task.home)]
    name, neurons = translation.name_of(runner), target.part(runner.group)
    variable = task.home.variables[runner.target_var]
    if variable.scalar or kind_of(variable) != "float":
        raise refusal(f"a `PoissonInput` onto a shared or a whole-number variable, as `{runner.name}` is")
    onto, drive = target.state(variable), Drive(target, name)
    scope = drive.scope(task)
    weight = scope.constant(expression(runner.weight)) if isinstance(runner.weight, str) else float(runner.weight)
    translation.is_random = True
    if weight is not None and 0 <= float(runner.rate) * translation.dt <= HIGHEST_POISSON_CHANCE:
        rate = _units.quantity(float(runner.rate), _units.TIME**-1)
        translation.inputs.append(f"background {name}(count = {int(runner.N)}, rate = {rate})")
        translation.inputs.append(
            f"connect {name} -> {neurons} {{ onto = {onto}, w = {_units.quantity(weight, variable.dim)} }}"
        )
        return
    (statement,) = statements(runner.abstract_code)
    drive.model.block("on pre", [f"send {scope.term(statement.value).text} to {onto}"])
    translation.drives.append((drive, neurons))
