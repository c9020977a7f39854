"""Time as Brian2 has it.

In exprun, times that are equal on paper are equal. In Brian2, `t` is the step times `dt` in floating point, so `t > 0.3*ms`
holds at the third step of 0.1 ms. To switch in the same step, an expression that compares or rounds times is done in
Brian2's own numbers: plain ones, in seconds. Where exprun cannot have those, the script gets a warning.
"""

import ast
import operator
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import brian2
from brian2.core.functions import Function
from brian2.core.variables import ArrayVariable, Subexpression
from brian2.parsing.expressions import parse_expression_dimensions

from exprun.brian2 import _units
from exprun.brian2._code import Meaning, Vocabulary, names_in, parts, substituted
from exprun.brian2._refusal import logger
from exprun.brian2._terms import Binding, Term, called, joined, literal
from exprun.brian2._text import Variable

if TYPE_CHECKING:
    from exprun.brian2._scope import Scope

ROUNDINGS = ("floor", "ceil", "int", "sign")
ORDERS = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
SMOOTH = {"sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "abs", "clip"}


def of_clock(scope: "Scope", variable: Variable) -> Term:
    """Between the ticks of a slower clock, its `t` is that of the next."""
    translation, dt = scope.place.translation, float(variable.owner.dt_)
    is_common = dt == translation.dt
    step = Term("dt") if is_common else literal(dt, _units.TIME)
    if variable.name == "dt":
        return literal(dt) if scope.is_plain else step
    ticks = translation.dt * scope.task.period / dt
    is_on_tick = abs(ticks - round(ticks)) < 1e-9 * ticks
    count = called("round" if is_on_tick else "ceil", joined(scope.time, "/", step), kind="integer")
    if variable.name == "timestep":
        return count
    if scope.is_plain:
        return joined(count, "*", literal(dt))
    return scope.time if is_on_tick else joined(count, "*", step)


def in_si(scope: "Scope", name: str, meaning: Meaning) -> Term:
    """A variable that has a unit, as Brian2's own number."""
    if meaning.variable not in scope.place.translation.changing:
        return scope.place.gathered(scope, f"{name}_in_si", meaning, _units.PLAIN)
    time = replace(scope, is_plain=False).named(name, meaning)
    return joined(called("round", joined(time, "/", Term("dt"))), "*", literal(scope.place.translation.dt))


def meanings(node: ast.AST, vocabulary: Vocabulary) -> Iterator[tuple[str, Variable]]:
    named = ((part.id, own[part.id].variable) for part, own in parts(node, vocabulary) if isinstance(part, ast.Name))
    return ((name, variable) for name, variable in named if not isinstance(variable, Subexpression))


def is_time(variable: Variable) -> bool:
    return isinstance(variable, ArrayVariable) and isinstance(variable.owner, brian2.Clock) and variable.name == "t"


def has_edge(node: ast.AST) -> bool:
    """Whether its value jumps as its operands change."""
    if isinstance(node, ast.Call):
        return ast.unparse(node.func) in ROUNDINGS and not isinstance(node.args[0], ast.Compare | ast.BoolOp)
    return isinstance(node, ast.Compare) or isinstance(getattr(node, "op", None), ast.FloorDiv | ast.Mod)


def jumps_in_time(node: ast.AST, vocabulary: Vocabulary) -> bool:
    edges = (each for each in parts(node, vocabulary) if has_edge(each[0]))
    return any(is_time(variable) for edge in edges for _, variable in meanings(*edge))


def as_in_brian2(scope: "Scope", node: ast.expr) -> Term | None:
    """None if the usual translation serves."""
    temporaries = scope.temporaries.keys() & names_in(node) if has_edge(node) else None
    if temporaries is None or temporaries - scope.definitions.keys():
        return None
    whole = substituted(node, {name: scope.definitions[name] for name in temporaries})
    read = list(meanings(whole, scope.vocabulary))
    is_about_time = are_operands_times(whole, scope.vocabulary)
    if not is_about_time and not any(is_time(variable) for _, variable in read):
        return None
    if temporaries & scope.outdated or not all(is_exact(scope, *each) for each in read):
        if is_about_time and not any(name in ("rand", "randn") for name, _ in read):
            warn_of_ties(scope, node)
        return None
    if not temporaries and (simple := against_constant(scope, node)):
        return simple
    term = replace(scope, is_plain=True, linear_in=None, lets={}, temporaries={}).term(whole)
    dim = dimension(whole, scope.vocabulary)
    return term if dim is _units.PLAIN else joined(term, "*", Term(_units.one(dim), Binding.PRODUCT))


def dimension(node: ast.expr, vocabulary: Vocabulary) -> _units.Dimension:
    return parse_expression_dimensions(ast.unparse(node), {name: vocabulary[name].variable for name in names_in(node)})


def are_operands_times(edge: ast.expr, vocabulary: Vocabulary) -> bool:
    """Whether it compares times, or rounds a ratio of them."""
    if not any(getattr(variable, "dim", None) is _units.TIME for _, variable in meanings(edge, vocabulary)):
        return False
    if isinstance(edge, ast.Compare | ast.BinOp):
        return dimension(edge.left, vocabulary) is _units.TIME
    ratios = (it for it in ast.walk(edge) if isinstance(it, ast.BinOp) and isinstance(it.op, ast.Div))
    return any(dimension(it.left, vocabulary) is _units.TIME for it in ratios)


def warn_of_ties(scope: "Scope", node: ast.expr) -> None:
    logger.warn(
        f"`{ast.unparse(node)}` in `{scope.task.runner.name}` works on times that the run computes. Where those are equal on "
        "paper, exprun takes them as equal and Brian2 goes by its rounding errors, so the two may differ by a step. "
        "With `timestep(..., dt)` around each time they agree.",
        name_suffix="equal_times",
        once=True,
    )


def is_exact(scope: "Scope", name: str, variable: Variable) -> bool:
    """Whether exprun can have it to the last bit. Anything that is integrated differs by rounding anyway."""
    if isinstance(variable, Function):
        return scope.is_default(name) and (name in SMOOTH or name in ROUNDINGS)
    translation = scope.place.translation
    return variable not in translation.changing or translation.holds_times_of_steps(variable)


def against_constant(scope: "Scope", node: ast.expr) -> Term | None:
    """`t > 5*ms` stays as it is, or becomes `t >= 5 ms` if Brian2's rounding makes it so."""
    if not isinstance(node, ast.Compare) or type(node.ops[0]) not in ORDERS or ast.unparse(node.left) != "t":
        return None
    bound, dt = scope.constant(node.comparators[0]), float(scope.vocabulary["t"].variable.owner.dt_)
    if bound is None or not abs(bound / dt) < 2**52:
        return None
    step = round(bound / dt)
    includes = isinstance(node.ops[0], ast.LtE | ast.GtE)
    # Within this margin, exprun takes the two to be equal.
    if abs(bound / dt - step) < 1e-6:
        includes = ORDERS[type(node.ops[0])](step * dt, bound)
    symbol = ("<" if isinstance(node.ops[0], ast.Lt | ast.LtE) else ">") + "=" * includes
    return joined(scope.term(node.left), symbol, scope.term(node.comparators[0]), "boolean")
