"""The statements of synapses, of which those that change a neuron become sends.

Brian2 runs a pathway for one synapse after another, so each sees what the ones before it have done to its neuron. In exprun
all see the neuron as it was before. Code that reads what it changes is therefore translated only where the difference
can be told in advance.
"""

import ast
from collections import Counter
from typing import TYPE_CHECKING

from exprun._arrays import ranks
from exprun.brian2 import _units
from exprun.brian2._code import Statement, statements
from exprun.brian2._refusal import refusal
from exprun.brian2._schedule import Phase, Task
from exprun.brian2._scope import Scope, kind_of, without_temporaries
from exprun.brian2._survey import code_of
from exprun.brian2._terms import Term, joined, negated
from exprun.brian2._text import Variable, is_uniform

if TYPE_CHECKING:
    from exprun.brian2._projections import Projection


def side_written(projection: "Projection", scope: Scope, statement: Statement) -> int | None:
    is_variable = scope.vocabulary.has_variable(statement.target)
    return projection.side(scope.vocabulary[statement.target]) if is_variable else None


def sends_to(projection: "Projection", task: Task, side: int) -> bool:
    scope = projection.scope(task)
    return any(side_written(projection, scope, it) == side for it in statements(code_of(task.runner)))


def assigned_targets(projection: "Projection", task: Task) -> list[Variable]:
    """The target's variables that a pathway gives a new value, and does nothing else to."""
    scope, code = projection.scope(task), statements(code_of(task.runner))
    sends = [(scope.vocabulary[it.target].variable, it) for it in code if side_written(projection, scope, it) == 1]
    counts = Counter(variable for variable, _ in sends)
    return [it for it, own in sends if counts[it] == 1 and not own.adds and kind_of(it) == "float" and not it.scalar]


def statements_of(projection: "Projection", task: Task, only_sends: bool) -> list[str]:
    """With `only_sends`, another projection does all that is not needed for the sends to this one's target."""
    scope, traces = projection.scope(task), projection.traces
    code = without_temporaries(statements(task.runner.code if traces else code_of(task.runner)))
    reread = foresee_sends(projection, scope, code)
    kept = needed_for_sends(projection, scope, code) if only_sends else code
    ensure_no_stale_source(projection, scope, code, kept)
    if only_sends:
        scope.draws = []
    lines = []
    for statement in kept:
        side = side_written(projection, scope, statement)
        if not scope.vocabulary.has_variable(statement.target):
            lines.append(scope.name_temporary(statement))
        elif side is None:
            lines.append(scope.assignment(statement))
        elif side == 1:
            lines += send(projection, scope, statement, reread)
    if scope.draws and sends_to(projection, task, 0):
        raise refusal(f"a random call in code that changes both of a synapse's neurons, as in `{task.runner.name}`")
    if scope.draws:
        lines = scope.draws + lines
    return lines + traces.noting(task) if traces else lines


def ensure_no_stale_source(
    projection: "Projection", scope: Scope, code: list[Statement], kept: list[Statement]
) -> None:
    """The projection that runs the other way changes the source, so the statements that are `kept` here would not see that."""
    temporaries = {it.target for it in code if not scope.vocabulary.has_variable(it.target)}
    changed: set[Variable] = set()
    for statement in code:
        if side_written(projection, scope, statement) == 0:
            changed.add(scope.vocabulary[statement.target].variable)
            continue
        for meaning in scope.vocabulary.arrays_read(statement.value, temporaries) if statement in kept else []:
            if meaning.variable in changed:
                raise refusal(
                    f"a pathway that reads or overwrites what its own synapses change, as `{scope.task.runner.name}` does "
                    f"`{meaning.variable.name}`",
                    "compute the new value in a temporary variable, and read that",
                )


def needed_for_sends(projection: "Projection", scope: Scope, code: list[Statement]) -> list[Statement]:
    needed: list[Statement] = []
    wanted: set[str] = set()
    for statement in reversed(code):
        is_temporary = not scope.vocabulary.has_variable(statement.target)
        if side_written(projection, scope, statement) == 1 or (is_temporary and statement.target in wanted):
            needed.insert(0, statement)
            wanted |= {part.id for part in ast.walk(statement.whole_value) if isinstance(part, ast.Name)}
    return needed


def send(projection: "Projection", scope: Scope, statement: Statement, reread: set[Variable]) -> list[str]:
    meaning = scope.vocabulary[statement.target]
    variable, onto = meaning.variable, projection.target.state(meaning.variable)
    if variable.scalar:
        raise refusal(f"synapses that change a shared variable, as `{scope.task.runner.name}` does `{variable.name}`")
    is_cleared = (scope.task, variable) in projection.translation.cleared
    if is_cleared:
        amount = scope.term(statement.whole_value)
    elif statement.adds:
        amount = (
            scope.cast(scope.term(statement.value), variable) if variable.is_integer else scope.term(statement.value)
        )
        amount = negated(amount) if isinstance(statement.operator, ast.Sub) else amount
    else:
        present = scope.sent_to.get(variable) or Term(f"post.{onto}")
        amount = joined(scope.cast(scope.term(statement.whole_value), variable), "-", present)
    scope.note_change(variable)
    if variable not in reread:
        return [f"send {amount.text} to {onto}"]
    name = projection.model.names.new(f"{variable.name}_sent")
    present = scope.sent_to.get(variable) or Term(f"post.{onto}")
    after = Term(name) if is_cleared else joined(present, "+", Term(name), kind_of(variable))
    scope.sent_to[variable] = joined(after, "!=", Term("0"), "boolean") if variable.is_boolean else after
    return [f"let {name} = {amount.text}", f"send {name} to {onto}"]


def foresee_sends(projection: "Projection", scope: Scope, code: list[Statement]) -> set[Variable]:
    """Gives the neuron's variables that the code both reads and changes, and notes what earlier synapses have added to them."""
    task, temporaries = scope.task, {it.target for it in code if not scope.vocabulary.has_variable(it.target)}
    sends = [it for it in code if side_written(projection, scope, it) is not None]
    read = [
        meaning
        for it in code
        for meaning in scope.vocabulary.arrays_read(it.value if it.adds else it.whole_value, temporaries)
    ]
    reread = set()
    for variable in dict.fromkeys(scope.vocabulary[it.target].variable for it in sends):
        own = [it for it in sends if scope.vocabulary[it.target].variable is variable]
        sides = {side_written(projection, scope, it) for it in own}
        sides |= {projection.side(meaning) for meaning in read if meaning.variable is variable}
        if all(it.adds for it in own) and all(meaning.variable is not variable for meaning in read):
            continue
        # The projection that runs the other way answers for these.
        if sides == {0}:
            continue
        # Whether a send to a held variable has had any effect cannot be told.
        later = code[code.index(own[0]) + 1 :] if projection.wiring.has_one_per_target else code
        read_later = [it.variable for each in later for it in scope.vocabulary.arrays_read(each.value, temporaries)]
        is_held = variable.conditional_write is not None and variable in read_later
        if sides != {1} or is_held or not (projection.wiring.has_one_per_target or add_earlier(projection, scope, own)):
            raise refusal(
                f"a pathway that reads or overwrites what its own synapses change, as `{task.runner.name}` does `{variable.name}`",
                "where several synapses reach one neuron in a step, Brian2's result depends on their order",
            )
        reread.add(variable)
    return reread


def add_earlier(projection: "Projection", scope: Scope, sends: list[Statement]) -> bool:
    """When a neuron spikes, all its synapses run in turn. If each adds the same, its place tells what it will find."""
    task, variable = scope.task, scope.vocabulary[sends[0].target].variable
    are_together = task.phase is Phase.END_OF_SYNAPSES or (
        task.phase is Phase.ON_POST
        and projection.ends == (0, 1)
        and is_uniform(task.runner.variables["delay"].get_value())
    )
    if not are_together or not all(it.adds and scope.constant(it.value) is not None for it in sends):
        return False
    earlier = ranks(projection.wiring.targets)
    seen = Term(f"post.{projection.target.state(variable)}")
    place = Term(projection.model.parameter("rank", "earlier_synapses", _units.PLAIN, lambda: earlier))
    for statement in sends:
        seen = joined(
            seen,
            "-" if isinstance(statement.operator, ast.Sub) else "+",
            joined(place, "*", scope.term(statement.value)),
        )
    scope.sent_to[variable] = seen
    return True
