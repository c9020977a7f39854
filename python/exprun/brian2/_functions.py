"""Calls in Brian2's code: its own functions, timed arrays and binomial draws."""

import inspect
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from brian2 import BinomialFunction, TimedArray
from brian2.input.timedarray import _find_K

from exprun.brian2 import _units
from exprun.brian2._refusal import refusal
from exprun.brian2._terms import Binding, Term, called, joined, literal

if TYPE_CHECKING:
    from exprun.brian2._scope import Scope

RENAMED = {"arcsin": "asin", "arccos": "acos", "arctan": "atan"}
SAME = {
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "exp",
    "log",
    "log10",
    "expm1",
    "exprel",
    "log1p",
    "sqrt",
    "ceil",
    "floor",
    "abs",
    "sign",
    "clip",
}
RANDOM = {"rand": "uniform()", "randn": "normal(0, 1)"}


def call(scope: "Scope", name: str, arguments: list[Term]) -> Term:
    function = scope.vocabulary[name].variable
    if isinstance(function, TimedArray):
        return called(timed_array(scope, name, function), *arguments)
    if isinstance(function, BinomialFunction):
        return drawn(scope, binomial(scope, function))
    if not scope.is_default(name) or name not in {*SAME, *RENAMED, *RANDOM, "poisson", "int", "timestep"}:
        raise refusal(f"a function of your own, as `{name}` is", "write it out as an expression, or use a `TimedArray`")
    if name in RANDOM or name == "poisson":
        return drawn(scope, Term(RANDOM[name]) if name in RANDOM else called(name, *arguments, kind="integer"))
    if name == "int":
        # Exponential Euler keeps the value of a call through the step, but not that of a comparison.
        return (
            called("abs", *arguments)
            if scope.linear_in and arguments[0].kind == "boolean"
            else truncated(scope, *arguments)
        )
    if name == "timestep":
        return truncated(scope, joined(joined(arguments[0], "/", arguments[1]), "+", literal(0.001)))
    keeps_kind = name in ("abs", "sign", "clip") and all(argument.kind == "integer" for argument in arguments)
    return called(RENAMED.get(name, name), *arguments, kind="integer" if keeps_kind else "float")


def truncated(scope: "Scope", term: Term) -> Term:
    if term.kind != "float":
        return Term(term.text, term.binding, "integer")
    scope.place.translation.functions["int"] = "fn int(x) = sign(x) * floor(abs(x))"
    return called("int", term, kind="integer")


def drawn(scope: "Scope", term: Term) -> Term:
    scope.place.translation.is_random = True
    if scope.draws is None:
        return term
    name = scope.place.model.scratch("draw", _units.PLAIN)
    scope.draws.append(f"{name} = {term.text}")
    return Term(name, kind=term.kind)


def timed_array(scope: "Scope", name: str, array: Any) -> str:
    """Brian2 adds a fraction of a step to the time, so that one on the grid cannot fall into the interval before."""
    translation = scope.place.translation
    parts = _find_K(float(scope.vocabulary.group.clock.dt_), array.dt)
    if (id(array), parts) not in translation.timed_arrays:
        own = translation.timed_arrays[id(array), parts] = translation.names.new(name)
        if translation.survey.operations:
            translation.stimuli.append((array, array.values.copy()))
        values = translation.fixed(f"{name}_values", array.values.reshape(-1), array.dim)
        interval = _units.quantity(array.dt, _units.TIME)
        row = f"clip(floor(time / {interval} + {_units.number(0.5 / parts)}), 0, {len(array.values) - 1})"
        if array.values.ndim == 1:
            translation.functions[own] = f"fn {own}(time) = {values}[{row}]"
        else:
            width = array.values.shape[1]
            # A column that is not there must not read the next row.
            column = f"if column >= 0 and column < {width} {{ {width} * {row} + column }} else {{ -1 }}"
            translation.functions[own] = f"fn {own}(time, column) = {values}[{column}]"
    return translation.timed_arrays[id(array), parts]


def binomial(scope: "Scope", function: Any) -> Term:
    """With Brian2's own normal approximation, where that applies."""
    law = inspect.getclosurevars(inspect.getclosurevars(function.pyfunc).nonlocals["sample_function"]).nonlocals
    if "loc" in law:
        return called("normal", literal(float(law["loc"])), literal(float(law["scale"])))
    count, chance = int(law["n"]), float(law["p"])
    if chance >= 1 or chance <= 0 or count == 1:
        return literal(count * (chance >= 1)) if count != 1 else called("bernoulli", literal(min(max(chance, 0), 1)))
    rare = min(chance, 1 - chance)
    # The number of rare outcomes is how many of the law's cumulative chances a uniform number exceeds.
    chances = [math.comb(count, k) * rare**k * (1 - rare) ** (count - k) for k in range(min(count, 100))]
    edges = [edge for edge in np.cumsum(chances) if edge < 1 - 1e-13]
    translation = scope.place.translation
    name = translation.names.new("binomial")
    steps = " + ".join(f"(u > {_units.number(edge)})" for edge in edges) or "0"
    translation.functions[name] = (
        f"## {count} trials with the chance {rare:g}, from a uniform number.\nfn {name}(u) = {steps}"
    )
    outcome = Term(f"{name}(uniform())", Binding.ATOM)
    return outcome if rare == chance else joined(literal(count), "-", outcome)
