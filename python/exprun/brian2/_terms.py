"""Expressions of the `.exp` language as text, with just the parentheses that they need."""

import enum
import re
from dataclasses import dataclass

from exprun.brian2 import _units


class Binding(enum.IntEnum):
    """How tightly a term holds together."""

    OR = enum.auto()
    AND = enum.auto()
    NOT = enum.auto()
    COMPARISON = enum.auto()
    SUM = enum.auto()
    PRODUCT = enum.auto()
    SIGN = enum.auto()
    # A power, or a number with its unit.
    POWER = enum.auto()
    ATOM = enum.auto()


BINDINGS = {"or": Binding.OR, "and": Binding.AND, "+": Binding.SUM, "-": Binding.SUM}
BINDINGS |= {"*": Binding.PRODUCT, "/": Binding.PRODUCT}


@dataclass(frozen=True)
class Term:
    text: str
    binding: Binding = Binding.ATOM
    # Brian2's type: "float", "integer" or "boolean".
    kind: str = "float"

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def literal(value: float, dim: _units.Dimension = _units.PLAIN, kind: str = "float") -> Term:
    text = _units.quantity(value, dim)
    if " * " in text:
        return Term(text, Binding.PRODUCT, kind)
    return Term(text, Binding.SIGN if text[0] == "-" else Binding.POWER if " " in text else Binding.ATOM, kind)


def joined(left: Term, operator: str, right: Term, kind: str = "float") -> Term:
    binding = BINDINGS.get(operator, Binding.COMPARISON)
    first = left.within(binding + (binding is Binding.COMPARISON))
    second = right.within(Binding.POWER if right.binding is Binding.SIGN and binding >= Binding.SUM else binding + 1)
    # `1 / s` is a rate, even where `s` is a variable.
    if operator == "/" and first[-1].isdigit() and re.match(r"[smhVASF]\b", second):
        second = f"({second})"
    return Term(f"{first} {operator} {second}", binding, kind)


def power(base: Term, exponent: Term) -> Term:
    return Term(f"{base.within(Binding.ATOM)}^{exponent.within(Binding.ATOM)}", Binding.POWER)


def negated(term: Term) -> Term:
    return Term(f"-{term.within(Binding.POWER)}", Binding.SIGN, "integer" if term.kind == "boolean" else term.kind)


def called(name: str, *arguments: Term, kind: str = "float") -> Term:
    return Term(f"{name}({', '.join(argument.text for argument in arguments)})", kind=kind)
