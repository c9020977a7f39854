"""The parts of the `.exp` text that a network becomes: names, data, and models with their variables."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from exprun.brian2 import _units
from exprun.brian2._units import Dimension

Array = NDArray[Any]
Variable = Any

# Words of the language, and the functions that the translation calls.
WORDS = """
then as in for of at within every holding lasting where until while if else and or not true false t dt pi inf index
seed precision probe pre post delay distance area rank other spikes expectations let state input output send method
bound exp expm1 exprel log log1p log10 sin cos tan asin acos atan sinh cosh tanh floor ceil round abs sign sqrt clip
div mod max mean rate uniform normal poisson bernoulli int seconds matrix pairs tree all
"""
RESERVED = {*WORDS.split(), *(symbol for symbol in _units.SYMBOLS if len(symbol) > 1)}
# A list of up to so many numbers stands in the text, and a longer one in a file.
LONGEST_SPELT_OUT = 10
WIDTH = 110


class Names:
    def __init__(self, taken: Iterable[str] = ()) -> None:
        self.taken = set(taken)

    def new(self, wanted: str) -> str:
        """The script's own name, unless that is taken or means something else in exprun."""
        stem = re.sub(r"\W", "_", wanted).strip("_") or "value"
        stem = f"n{stem}" if stem[0].isdigit() else stem
        name, count = f"{stem}_" if stem in RESERVED else stem, 1
        while name in self.taken:
            count += 1
            name = f"{stem}_{count}"
        self.taken.add(name)
        return name


class Data:
    """The arrays that a text mentions."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self.arrays: dict[str, Array] = {}

    def text(self, wanted: str, values: Array, dim: Dimension = _units.PLAIN) -> str:
        """A list of numbers in SI."""
        if len(values) <= LONGEST_SPELT_OUT:
            return f"[{', '.join(_units.quantity(float(value), dim) for value in values)}]"
        name = self.names.new(wanted)
        self.arrays[name], unit = _units.held(values, dim)
        return name if dim is _units.PLAIN else f"{name} * {unit}"


def is_uniform(values: Array) -> bool:
    # Most arrays that differ do so early.
    return bool((values[:64] == values[:1]).all() and (values == values[:1]).all())


@dataclass
class Column:
    """A parameter or a state of a model, and where Brian2 keeps its values."""

    name: str
    dim: Dimension
    # They are in SI and in Brian2's order. A single one stands for all.
    values: Callable[[], Array]
    kind: str = "parameter"
    # The array that holds exactly these values, if there is one.
    variable: Variable | None = None
    # Whether the run changes it, so that it must be copied back.
    is_written: bool = False
    # Whether a new value needs a new session.
    is_structural: bool = False


@dataclass
class Model:
    """One neuron or synapse model, and the one population or projection that uses it."""

    keyword: str
    name: str
    owner: str
    names: Names = field(default_factory=Names)
    columns: dict[Any, Column] = field(default_factory=dict)
    declarations: list[str] = field(default_factory=list)
    # By their names in Brian2 and their texts. One name may have several, each for another moment of the step.
    lets: dict[tuple[str, str], str] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)
    # The arguments that bind its inputs and outputs.
    bindings: dict[Any, tuple[str, str]] = field(default_factory=dict)

    def column(self, key: Any, wanted: str, make: Callable[[str], Column]) -> Column:
        if key not in self.columns:
            self.columns[key] = make(self.names.new(wanted))
        return self.columns[key]

    def parameter(self, key: Any, wanted: str, dim: Dimension, values: Callable[[], Array]) -> str:
        return self.column(key, wanted, lambda name: Column(name, dim, values)).name

    def scratch(self, wanted: str, dim: Dimension) -> str:
        """A state that Brian2 does not have. Each step writes it before it reads it."""
        name = self.names.new(wanted)
        self.declarations.append(f"state {name} = {_units.quantity(0, dim)}")
        return name

    def let(self, wanted: str, text: str) -> str:
        if (wanted, text) not in self.lets:
            self.lets[wanted, text] = self.names.new(wanted)
        return self.lets[wanted, text]

    def block(self, head: str, statements: list[str]) -> None:
        one_line = f"{head} {{ {'; '.join(statements)} }}" if statements else f"{head} {{}}"
        if len(one_line) <= WIDTH and len(statements) <= 2:
            self.lines.append(one_line)
        else:
            self.lines += [f"{head} {{", *(f"  {statement}" for statement in statements), "}"]

    def body(self) -> list[str]:
        return [*self.declarations, *(f"let {name} = {text}" for (_, text), name in self.lets.items()), *self.lines]

    def render(self, lists: Callable[[Column], str], skipped: Column | None = None) -> tuple[str, str]:
        """Its definition and its use. `lists` gives the argument of a column whose values differ."""
        parameters, states, arguments = [], [], []
        for column in self.columns.values():
            if column is skipped or column.kind == "unused":
                continue
            values = column.values()
            is_same = len(values) > 0 and is_uniform(values)
            start = _units.quantity(float(values[0]) if is_same else 0, column.dim)
            if column.kind != "parameter":
                states.append(f"{column.kind} {column.name} = {start}")
            elif is_same or not len(values):
                parameters.append(f"{column.name} = {start}")
            else:
                parameters.append(column.name)
            if len(values) and not is_same:
                arguments.append(f"{column.name} = {lists(column)}")
        arguments += [f"{name} = {text}" for name, text in self.bindings.values()]
        head = call(f"{self.keyword} {self.name}", parameters, "") if parameters else f"{self.keyword} {self.name}"
        body = "".join(f"\n  {line}" for line in states + self.body())
        return f"{head} {{{body}\n}}" if body else f"{head} {{}}", call(self.name, arguments, "  ")


def call(head: str, items: list[str], indent: str) -> str:
    """On one line if it fits, and otherwise with as many items on each line as do."""
    if len(head) + sum(len(item) + 2 for item in items) <= WIDTH - 20:
        return f"{head}({', '.join(items)})"
    lines = [""]
    for item in items:
        if lines[-1] and len(lines[-1]) + len(item) > WIDTH - 10:
            lines.append("")
        lines[-1] += f"{item}, "
    return f"{head}(" + "".join(f"\n{indent}  {line.rstrip()}" for line in lines) + f"\n{indent})"
