"""Brian2's code as Python's syntax trees, and what its names stand for."""

import ast
import copy
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from brian2 import Subgroup
from brian2.core.variables import ArrayVariable, AuxiliaryVariable, Subexpression

from exprun.brian2._text import Array, Variable

Group = Any

OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}


@dataclass(frozen=True)
class Statement:
    target: str
    # For `+=` and its kin.
    operator: ast.operator | None
    value: ast.expr

    @property
    def whole_value(self) -> ast.expr:
        return self.value if self.operator is None else ast.BinOp(ast.Name(self.target), self.operator, self.value)

    @property
    def adds(self) -> bool:
        return isinstance(self.operator, ast.Add | ast.Sub)


@lru_cache(maxsize=4096)
def expression(code: str) -> ast.expr:
    return ast.parse(f"({code.strip()}\n)", mode="eval").body


@lru_cache(maxsize=1024)
def statements(code: str) -> tuple[Statement, ...]:
    found = []
    for line in filter(str.strip, re.split(r"[;\n]", re.sub(r"#.*", "", code))):
        node = ast.parse(line.strip()).body[0]
        if isinstance(node, ast.AugAssign):
            found.append(Statement(ast.unparse(node.target), node.op, node.value))
            continue
        assert isinstance(node, ast.Assign), "Brian2 has checked the code"
        target, value = ast.unparse(node.targets[0]), node.value
        is_sum = isinstance(value, ast.BinOp) and isinstance(value.op, ast.Add | ast.Sub)
        if isinstance(value, ast.BinOp) and is_sum and ast.unparse(value.left) == target:
            found.append(Statement(target, value.op, value.right))
        else:
            found.append(Statement(target, None, value))
    return tuple(found)


def names_in(node: ast.AST) -> list[str]:
    return [part.id for part in ast.walk(node) if isinstance(part, ast.Name)]


def substituted(node: ast.expr, definitions: Mapping[str, ast.expr]) -> ast.expr:
    """A copy, with expressions in place of some names."""

    class Substitution(ast.NodeTransformer):
        def visit_Name(self, name: ast.Name) -> ast.expr:
            return definitions.get(name.id, name)

    changed: ast.expr = Substitution().visit(copy.deepcopy(node)) if definitions.keys() & names_in(node) else node
    return changed


def root_of(group: Group) -> Group:
    """The whole group, and not a weak reference to it."""
    whole = group.source if isinstance(group, Subgroup) else group
    return whole.__repr__.__self__


@dataclass(frozen=True)
class Meaning:
    """What a name stands for. `index` is Brian2's name for the entries of an array that the code reads."""

    variable: Variable
    index: str
    # The one in which the variable's own names are to be looked up.
    vocabulary: "Vocabulary"


class Vocabulary:
    """The names that the code of one group can use."""

    def __init__(self, group: Group, namespace: Mapping[str, Any], more: Any = None) -> None:
        self.group, self.namespace, self.more = group, namespace, more
        self.whole = Vocabulary(root_of(group), namespace, more) if isinstance(group, Subgroup) else self
        self.known: dict[str, Meaning] = {}

    def __getitem__(self, name: str) -> Meaning:
        # A subgroup has names of its own only for its size and its indices.
        if self.whole is not self and name not in ("N", "i", "_source_i", "_offset"):
            return self.whole[name]
        if name not in self.known:
            variables = self.more if self.more is not None and name in self.more else self.group.variables
            if name in variables:
                self.known[name] = Meaning(variables[name], variables.indices[name], self)
            else:
                found = self.group.resolve_all([name], self.namespace, user_identifiers=set())
                self.known[name] = Meaning(found[name], "0", self)
        return self.known[name]

    def has_variable(self, name: str) -> bool:
        """An assignment to any other name makes a temporary one."""
        return name in self.group.variables and not isinstance(self.group.variables[name], AuxiliaryVariable)

    def arrays_read(self, node: ast.AST, temporaries: set[str]) -> Iterator[Meaning]:
        """Each array that an expression reads, through its subexpressions too."""
        seen, left = set(temporaries), [(self, name) for name in names_in(node)]
        while left:
            vocabulary, name = left.pop()
            if name in seen:
                continue
            seen.add(name)
            meaning = vocabulary[name]
            if isinstance(meaning.variable, Subexpression):
                left += [(meaning.vocabulary, part) for part in names_in(expression(meaning.variable.expr))]
            elif isinstance(meaning.variable, ArrayVariable):
                yield meaning

    def entries(self, index: str) -> Array:
        """For each neuron or synapse of the whole group, the entry of an array that it reads through an index."""
        size = len(self.whole.group)
        if index in ("_idx", "_sub_idx", "0"):
            return np.zeros(size, np.intp) if index == "0" else np.arange(size)
        meaning = self[index]
        values: Array = meaning.variable.get_value()
        return values if meaning.index == "_idx" else values[self.entries(meaning.index)]


def parts(node: ast.AST, vocabulary: Vocabulary) -> Iterator[tuple[ast.AST, Vocabulary]]:
    """Each part of an expression and of its subexpressions, with the vocabulary of its names."""
    for part in ast.walk(node):
        yield part, vocabulary
        if isinstance(part, ast.Name) and isinstance((meaning := vocabulary[part.id]).variable, Subexpression):
            yield from parts(expression(meaning.variable.expr), meaning.vocabulary)
