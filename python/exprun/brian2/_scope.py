"""Translates the expressions of one piece of Brian2's code, for the model in which it will stand."""

import ast
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import brian2
import numpy as np
from brian2.core.functions import DEFAULT_FUNCTIONS, Function
from brian2.core.namespace import DEFAULT_UNITS
from brian2.core.variables import ArrayVariable, AuxiliaryVariable, Constant, Subexpression

from exprun.brian2 import _functions, _times, _units
from exprun.brian2._code import OPERATORS, Meaning, Statement, Vocabulary, expression, names_in, substituted
from exprun.brian2._refusal import refusal
from exprun.brian2._schedule import Task
from exprun.brian2._terms import Binding, Term, called, joined, literal, negated, power
from exprun.brian2._text import Variable

if TYPE_CHECKING:
    from exprun.brian2._places import Place

# A copy, since a script may put a function of its own into Brian2's table.
BUILT_IN = dict(DEFAULT_FUNCTIONS)
COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}


def kind_of(variable: Variable) -> str:
    return "boolean" if variable.is_boolean else "integer" if variable.is_integer else "float"


def stored(name: str, kind: str) -> Term:
    """exprun holds a condition as 1 or 0."""
    return Term(f"{name} != 0", Binding.COMPARISON, kind) if kind == "boolean" else Term(name, kind=kind)


@dataclass
class Scope:
    place: "Place"
    task: Task
    vocabulary: Vocabulary
    time: Term = field(default_factory=lambda: Term("t"))
    # What the statements so far have given names to.
    temporaries: dict[str, Term] = field(default_factory=dict)
    # Their expressions, free of other temporaries, and those whose expressions no longer give their values.
    definitions: dict[str, ast.expr] = field(default_factory=dict)
    outdated: set[str] = field(default_factory=set)
    # What stands for a variable of a neuron that the code sends to.
    sent_to: dict[Variable, Term] = field(default_factory=dict)
    # An equation can hold no random call, so its numbers are drawn beforehand, by these statements.
    draws: list[str] | None = None
    # Exponential Euler takes the equation of this variable as linear in it, except within calls.
    linear_in: str | None = None
    # Whether all numbers are plain and in SI: see `_times`.
    is_plain: bool = False
    lets: dict[Variable, Term] = field(default_factory=dict)

    def text(self, code: str) -> str:
        return self.term(expression(code)).text

    def term(self, node: ast.expr) -> Term:
        if not self.is_plain and (exact := _times.as_in_brian2(self, node)):
            return exact
        match node:
            case ast.Constant(bool(value)):
                return Term(str(value).lower(), kind="boolean")
            case ast.Constant(int(value) | float(value)):
                return literal(value, kind="integer" if isinstance(value, int) else "float")
            case ast.Name(name):
                return self.temporaries.get(name) or self.named(name, self.vocabulary[name])
            case ast.UnaryOp(ast.Not(), operand):
                return Term(f"not {self.term(operand).within(Binding.SUM)}", Binding.NOT, "boolean")
            case ast.UnaryOp(operator, operand) if isinstance(operator, ast.USub | ast.UAdd):
                return negated(self.term(operand)) if isinstance(operator, ast.USub) else self.term(operand)
            case ast.BoolOp(operator, [first, *others]):
                term = self.term(first)
                for other in others:
                    term = joined(term, "and" if isinstance(operator, ast.And) else "or", self.term(other), "boolean")
                return term
            case ast.Compare(left, [operator], [right]) if type(operator) in COMPARISONS:
                return joined(self.term(left), COMPARISONS[type(operator)], self.term(right), "boolean")
            case ast.BinOp(left, operator, right):
                return self.arithmetic(left, operator, right)
            case ast.Call(ast.Name(name), arguments):
                inner = replace(self, linear_in=None, lets={}) if self.linear_in else self
                return _functions.call(self, name, [inner.term(argument) for argument in arguments])
        raise refusal(f"the expression `{ast.unparse(node)}` in `{self.task.runner.name}`")

    def arithmetic(self, left: ast.expr, operator: ast.operator, right: ast.expr) -> Term:
        if isinstance(operator, ast.Pow):
            # The unit of a power must be known before the run.
            exponent = self.constant(right)
            return power(self.term(left), self.term(right) if exponent is None else literal(exponent))
        if isinstance(operator, ast.Mult) and not self.is_plain and (typed := self.with_unit(left, right)):
            return typed
        first, second = self.term(left), self.term(right)
        kind = "float" if "float" in (first.kind, second.kind) or isinstance(operator, ast.Div) else "integer"
        if isinstance(operator, ast.FloorDiv | ast.Mod):
            return called("mod" if isinstance(operator, ast.Mod) else "div", first, second, kind=kind)
        if type(operator) not in OPERATORS:
            raise refusal(f"the operator in `{ast.unparse(ast.BinOp(left, operator, right))}`")
        return joined(first, OPERATORS[type(operator)], second, kind)

    def with_unit(self, count: ast.expr, unit: ast.expr) -> Term | None:
        """`10*ms` as `10 ms`."""
        if names_in(count) or not isinstance(unit, ast.Name) or not self.is_unit(unit.id):
            return None
        size, times = self.vocabulary[unit.id].variable, self.constant(count)
        if times is None or not math.isfinite(times):
            return None
        if symbol := _units.symbol_of(size.value, size.dim):
            text = f"{_units.number(times)} {'s' if symbol == 'second' else symbol}"
            return Term(text, Binding.SIGN if times < 0 else Binding.POWER)
        return literal(times * size.value, size.dim)

    def is_unit(self, name: str) -> bool:
        return name in DEFAULT_UNITS and name not in self.temporaries and not self.vocabulary.has_variable(name)

    def constant(self, node: ast.expr, given: Mapping[str, float] | None = None) -> float | None:
        """The value in SI of arithmetic on numbers, on the script's constants and on what is `given`."""
        values = dict(given or {})
        for name in set(names_in(node)) - set(values):
            if name in self.temporaries or not isinstance(self.vocabulary[name].variable, Constant):
                return None
            values[name] = self.vocabulary[name].variable.value
        try:
            code = compile(ast.fix_missing_locations(ast.Expression(node)), "<constant>", "eval")
            return float(eval(code, {"__builtins__": {}}, values))
        except (ArithmeticError, TypeError):
            return None

    def named(self, name: str, meaning: Meaning) -> Term:
        variable = meaning.variable
        if isinstance(variable, Function):
            raise refusal(f"using the function `{name}` as a value")
        if isinstance(variable, Constant):
            return self.named_constant(name, variable)
        if isinstance(variable, AuxiliaryVariable):
            if not self.is_default("randn"):
                raise refusal("a function of your own, as `randn` is")
            return Term(self.place.noise(name))
        if isinstance(variable, Subexpression):
            return self.subexpression(name, meaning)
        if not isinstance(variable, ArrayVariable):
            raise refusal(f"the variable `{name}` of `{self.task.runner.name}`")
        if isinstance(variable.owner, brian2.Clock):
            return _times.of_clock(self, variable)
        if self.is_plain and variable.dim is not _units.PLAIN:
            return _times.in_si(self, name, meaning)
        return self.sent_to.get(variable) or self.place.read(self, name, meaning)

    def named_constant(self, name: str, constant: Variable) -> Term:
        value = float(constant.value)
        if self.is_plain or (name in ("e", "inf") or name.startswith("_")) and constant.dim is _units.PLAIN:
            return literal(value, kind=kind_of(constant))
        if self.is_unit(name):
            symbol = _units.symbol_of(value, constant.dim)
            return Term(symbol) if symbol else literal(value, constant.dim)
        if name == "pi" and value == math.pi:
            return Term("pi")
        # A subgroup has another `N` than its whole group.
        key = ("constant", name, value if name in ("N", "N_pre", "N_post") else None)
        parameter = self.place.model.parameter(key, name, constant.dim, lambda: np.array([value]))
        return stored(parameter, kind_of(constant))

    def subexpression(self, name: str, meaning: Meaning) -> Term:
        """It becomes a `let`, unless the code around it has a say in what its names stand for."""
        variable, node = meaning.variable, expression(meaning.variable.expr)
        if variable in self.lets:
            return self.lets[variable]
        is_inlined = self.is_plain or name in ("i", "j") or self.is_linear_part(node, meaning.vocabulary)
        is_inlined |= any(it.variable in self.sent_to for it in meaning.vocabulary.arrays_read(node, set()))
        inner = replace(self, vocabulary=meaning.vocabulary, temporaries={})
        term = self.cast(inner.term(node), variable)
        if is_inlined:
            return term
        # Brian2 calls the `x` that a synapse reads through `y_pre` by a name like `_y_pre_neurongroup_x`.
        wanted = re.sub(r"^_.*_(?:{})_".format("|".join(self.place.translation.group_names)), "", name)
        self.lets[variable] = Term(self.place.model.let(wanted, term.text), kind=term.kind)
        return self.lets[variable]

    def is_linear_part(self, node: ast.AST, vocabulary: Vocabulary) -> bool:
        """Whether it has the variable `linear_in` outside of any call."""
        if self.linear_in is None or isinstance(node, ast.Call):
            return False
        if not isinstance(node, ast.Name):
            return any(self.is_linear_part(part, vocabulary) for part in ast.iter_child_nodes(node))
        meaning = vocabulary[node.id]
        if isinstance(meaning.variable, Subexpression):
            return self.is_linear_part(expression(meaning.variable.expr), meaning.vocabulary)
        return node.id == self.linear_in

    def cast(self, term: Term, variable: Variable) -> Term:
        """As the variable holds it."""
        if variable.is_boolean and term.kind != "boolean":
            return joined(term, "!=", Term("0"), "boolean")
        return _functions.truncated(self, term) if variable.is_integer else term

    def name_temporary(self, statement: Statement) -> str:
        """exprun's `let` never changes, so each assignment makes a new one."""
        term = self.term(statement.whole_value)
        name = self.place.model.names.new(temporary_name(statement.target))
        is_outdated = bool(self.outdated & set(names_in(statement.whole_value)))
        (self.outdated.add if is_outdated else self.outdated.discard)(statement.target)
        self.definitions[statement.target] = substituted(statement.whole_value, self.definitions)
        self.temporaries[statement.target] = Term(name, kind=term.kind)
        return f"let {name} = {term.text}"

    def assignment(self, statement: Statement) -> str:
        """To a variable of the model itself."""
        variable = self.vocabulary[statement.target].variable
        name = self.place.state(variable)
        if statement.operator and type(statement.operator) in OPERATORS and kind_of(variable) == "float":
            line = f"{name} {OPERATORS[type(statement.operator)]}= {self.term(statement.value).text}"
        else:
            line = f"{name} = {self.cast(self.term(statement.whole_value), variable).text}"
        self.note_change(variable)
        return line

    def note_change(self, variable: Variable) -> None:
        """Of the variables that change, `_times` only ever has times to the last bit."""
        if variable.dim is _units.TIME:
            self.outdated |= set(self.definitions)

    def is_default(self, name: str) -> bool:
        return self.vocabulary[name].variable is BUILT_IN.get(name)


def temporary_name(name: str) -> str:
    """Brian2's methods call the new value of `v` `_v`."""
    return f"{name[1:]}_next" if re.match("_[^_]", name) else name


def without_temporaries(code: tuple[Statement, ...]) -> list[Statement]:
    """Joins `_x = ...` and `x = _x` wherever nothing in between reads `x`, as is usual for event-driven variables."""
    left = list(code)
    for copy in code:
        first = next((it for it in left if it.target == f"_{copy.target}"), None)
        if first is None or copy.operator or ast.unparse(copy.value) != first.target:
            continue
        start, stop = left.index(first), left.index(copy)
        read_later = [name for it in left[start + 1 :] if it is not copy for name in names_in(it.whole_value)]
        read_between = [name for it in left[start + 1 : stop] for name in names_in(it.whole_value)]
        if first.target not in read_later and copy.target not in read_between:
            left[start] = Statement(copy.target, None, first.whole_value)
            del left[stop]
    return left
