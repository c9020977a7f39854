"""Differential equations, by the method that Brian2 has chosen."""

import ast
from dataclasses import replace
from typing import Any

from brian2.equations.equations import DIFFERENTIAL_EQUATION
from brian2.stateupdaters.base import StateUpdateMethod, UnsupportedEquationsException

from exprun.brian2 import _times
from exprun.brian2._code import expression, parts, statements
from exprun.brian2._places import Place
from exprun.brian2._schedule import Task
from exprun.brian2._scope import Scope, temporary_name
from exprun.brian2._survey import code_of
from exprun.brian2._terms import Term
from exprun.brian2._text import Variable

# exprun has these as Brian2 does. Its `heun` is of a higher order.
SAME = {"exact": "exact", "linear": "exact", "euler": "euler", "rk2": "rk2", "rk4": "rk4"}
SAME |= {"exponential_euler": "exponential_euler"}


def integrate(place: Place, task: Task) -> None:
    scope, group = place.scope(task), task.home
    # Those of a `NeuronGroup` have had a factor added for refractoriness.
    written = getattr(group, "user_equations", group.equations)
    slopes = {name: expression(it.expr.code) for name, it in written.items() if it.type == DIFFERENTIAL_EQUATION}
    if not slopes:
        return
    method = own_method(scope, slopes)
    if method is None:
        return step_as_brian2(scope)
    for name, slope in slopes.items():
        is_held = method == "exponential_euler" and has_within_call(scope, slope, name)
        term = (replace(scope, linear_in=name, lets={}) if is_held else scope).term(slope)
        place.model.lines.append(f"d{place.state(group.variables[name])}/dt = {term.text}")
    return place.model.lines.append(f"method {method}")


def variables_of(scope: Scope) -> dict[str, Variable]:
    equations = scope.task.home.equations
    return {name: scope.vocabulary[name].variable for name in equations.names | equations.identifiers | {"dt"}}


def chosen_method(scope: Scope) -> Any:
    choice, equations = scope.task.runner.method_choice, scope.task.home.equations
    if isinstance(choice, str) or callable(choice):
        return choice
    # Brian2 remembers what it has solved, but not what it has failed to.
    code, variables = code_of(scope.task.runner).strip(), variables_of(scope)
    for method in choice:
        try:
            if StateUpdateMethod.apply_stateupdater(equations, variables, method).strip() == code:
                return method
        except UnsupportedEquationsException:
            continue
    return None


def own_method(scope: Scope, slopes: dict[str, ast.expr]) -> str | None:
    """The name of exprun's method, if that takes the same step."""
    chosen = chosen_method(scope)
    method = SAME.get(chosen.lower()) if isinstance(chosen, str) else None
    if chosen == "heun" and has_steady_amplitudes(scope):
        scope.place.noise_kind = " ito"
        return "euler"
    if method == "exact":
        read = (variable for slope in slopes.values() for _, variable in _times.meanings(slope, scope.vocabulary))
        return None if any(_times.is_time(variable) for variable in read) else method
    # A later stage is at `t + dt`, which may round to the other side of an edge.
    has_edges = any(_times.jumps_in_time(slope, scope.vocabulary) for slope in slopes.values())
    return None if method in ("rk2", "rk4") and has_edges else method


def has_steady_amplitudes(scope: Scope) -> bool:
    """Whether no noise has an amplitude that follows time or a noisy variable. Brian2's `heun` then takes Euler's step."""
    noisy, read = set(), set()
    for name, slope in scope.task.home.equations.get_substituted_expressions(variables_of(scope)):
        for amplitude in (slope.split_stochastic()[1] or {}).values():
            noisy.add(name)
            read |= amplitude.identifiers
    return not read & noisy and not any(_times.is_time(scope.vocabulary[name].variable) for name in read)


def has_within_call(scope: Scope, node: ast.AST, name: str) -> bool:
    """Whether a variable is an argument of some call in an expression."""
    calls = (each for each in parts(node, scope.vocabulary) if isinstance(each[0], ast.Call))
    return any(own == name for call in calls for own, _ in _times.meanings(*call))


def step_as_brian2(scope: Scope) -> None:
    """Any method is an Euler step towards the value that Brian2's own code gives."""
    place, scope.draws = scope.place, []
    written: dict[str, str] = {}
    zeros: set[str] = set()
    for statement in statements(code_of(scope.task.runner)):
        value = without_zeros(statement.whole_value, zeros)
        is_state = statement.target in scope.task.home.equations.diff_eq_names
        if value is None and not is_state:
            zeros.add(statement.target)
            continue
        zeros.discard(statement.target)
        term = scope.term(value or ast.Constant(0))
        if not term.text.isidentifier():
            term = Term(
                place.model.let(temporary_name(f"_{statement.target}" if is_state else statement.target), term.text)
            )
        scope.temporaries[statement.target] = term
        if is_state:
            written[place.state(scope.vocabulary[statement.target].variable)] = term.text
    if scope.draws:
        place.model.block("every dt at start", scope.draws)
    place.model.lines.append("# The `let`s above take one step of Brian2's method.")
    place.model.lines += [f"d{name}/dt = ({new} - {name}) / dt" for name, new in written.items()]
    place.model.lines.append("method euler")


def without_zeros(node: ast.expr, zeros: set[str]) -> ast.expr | None:
    """None if it is zero. Brian2 writes a bare 0 for the noise of an equation that has none, and that has no unit."""
    match node:
        case ast.Constant(0):
            return None
        case ast.Name(name) if name in zeros:
            return None
        case ast.UnaryOp(ast.USub(), operand):
            inner = without_zeros(operand, zeros)
            return inner and ast.UnaryOp(ast.USub(), inner)
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div() as operator, right):
            first, second = without_zeros(left, zeros), without_zeros(right, zeros)
            if isinstance(operator, ast.Mult | ast.Div):
                if first is None or (second is None and isinstance(operator, ast.Mult)):
                    return None
                return ast.BinOp(first, operator, second or ast.Constant(0))
            if first and second:
                return ast.BinOp(first, operator, second)
            return first or (second and (ast.UnaryOp(ast.USub(), second) if isinstance(operator, ast.Sub) else second))
    return node
