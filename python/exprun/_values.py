"""Turns Python's values into exprun's.

Each becomes an expression, as it would be typed after `--set NAME=`. An array or a table goes along beside the
expression, which mentions it by a name.
"""

import enum
import hashlib
import math
import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from exprun._errors import Error
from exprun._native import Given

Value: TypeAlias = Any
"""A number, a bool, a text, a path, a list, a NumPy array, a SciPy sparse matrix or a table."""

# Beyond this, a 64-bit float cannot tell whole numbers apart.
LARGEST_EXACT = 2**53
# A list of up to so many numbers is spelt out, so that a manifest and a message can show it.
LONGEST_SPELT_OUT = 32
# The attributes by which Brian2, Neo, Pint and Astropy mark a number that has a unit.
MARKS_OF_UNITS = ("dimensions", "dimensionality", "unit")


@dataclass(frozen=True)
class WithUnit:
    values: Value
    unit: str


def with_unit(values: Value, unit: str) -> WithUnit:
    """Numbers in a unit, such as `with_unit(array, "pA")`. The unit is written as in an `.exp` file."""
    return WithUnit(values, unit)


class Use(enum.Enum):
    IN_MEMORY = enum.auto()
    # The manifest tells runs apart by their texts, so an array's name holds a hash of it.
    IN_FOLDER = enum.auto()
    # A session keeps every text that it has seen, so none may change with a number.
    LIVE = enum.auto()


@dataclass
class Argument:
    name: str
    use: Use
    text: str = ""
    texts: list[str] | None = None
    data: list[tuple[str, Given]] = field(default_factory=list)

    def expression(self, value: Value) -> str:
        if isinstance(value, str):
            return value
        if isinstance(value, bool | np.bool_):
            return "true" if value else "false"
        if isinstance(value, float | numbers.Real):
            return self.number(value)
        if isinstance(value, WithUnit):
            return f"({self.expression(value.values)}) * {'' if value.unit[:1] in '(0123456789' else '1 '}{value.unit}"
        if isinstance(value, os.PathLike):
            return os.fsdecode(value)
        if isinstance(value, list | tuple | range):
            return self.sequence(list(value))
        if any(hasattr(type(value), mark) for mark in MARKS_OF_UNITS):
            raise self.refusal(
                "has another library's unit, which would be lost",
                'divide it by its unit, and name that unit, as in `exprun.with_unit(values / mV, "mV")`',
            )
        if hasattr(value, "tocoo"):
            return self.sparse(value.tocoo())
        if (
            hasattr(value, "columns")
            and hasattr(value, "__arrow_c_stream__")
            or isinstance(value, pa.RecordBatchReader)
        ):
            return self.table(value)
        if hasattr(value, "__array__"):
            return self.array(value)
        if hasattr(value, "__arrow_c_stream__"):
            return self.table(value)
        raise self.refusal(
            f"is of type {type(value).__name__}",
            "pass a number, a bool, a text, a list, a NumPy array, a SciPy sparse matrix or a table",
        )

    def number(self, value: Any) -> str:
        if isinstance(value, numbers.Integral) and abs(int(value)) > LARGEST_EXACT:
            raise self.refusal("would lose its last digits", "pass a long id as a text, or a large number as a float")
        if self.use is Use.LIVE or math.isnan(value):
            return self.attach("number", Given.number(float(value)), lambda: [b"nan"])
        return str(int(value)) if isinstance(value, numbers.Integral) else repr(float(value))

    def sequence(self, items: list[Value]) -> str:
        is_short = len(items) <= LONGEST_SPELT_OUT and self.use is not Use.LIVE
        are_numbers = all(isinstance(item, float | numbers.Real) for item in items)
        if are_numbers and not (is_short and items):
            return self.array(items)
        are_rows = all(isinstance(item, list | tuple) and len(item) == len(items[0]) > 0 for item in items)
        if are_rows and all(isinstance(entry, float | numbers.Real) for row in items for entry in row):
            return self.array(items)
        return f"[{', '.join(self.expression(item) for item in items)}]"

    def array(self, value: Value) -> str:
        if isinstance(value, np.ma.MaskedArray):
            value = np.where(value.mask, np.nan, value.data)
        array = np.asarray(value)
        if array.ndim == 0:
            return self.expression(array.item())
        if array.dtype.kind in "OUT" and array.ndim == 1:
            return f"[{', '.join(self.expression(item) for item in array.tolist())}]"
        floats = self.floats(array)
        if array.ndim > 2:
            return f"[{', '.join(self.rows(plane) for plane in array)}]"
        if array.ndim == 2:
            return self.attach("matrix", Given.matrix(array.shape, floats, None), lambda: [array.shape, floats])
        are_conditions = array.dtype.kind == "b"
        return self.attach("array", Given.list(floats, are_conditions), lambda: [are_conditions, floats])

    def rows(self, array: NDArray[Any]) -> str:
        """An array of several axes as lists within lists."""
        return self.array(array) if array.ndim == 1 else f"[{', '.join(self.rows(row) for row in array)}]"

    def sparse(self, matrix: Any) -> str:
        if matrix.ndim != 2:
            return self.array(matrix.toarray())
        places = matrix.row.astype(np.uint64) * np.uint64(matrix.shape[1]) + matrix.col.astype(np.uint64)
        floats = self.floats(matrix.data)
        return self.attach("matrix", Given.matrix(matrix.shape, floats, places), lambda: [matrix.shape, floats, places])

    def table(self, value: Value) -> str:
        try:
            table = pa.table(value)
        except (pa.ArrowException, TypeError, ValueError) as error:
            raise self.refusal(f"cannot become an Arrow table: {error}", "give each column one type") from error

        def contents() -> list[Any]:
            stream = pa.BufferOutputStream()
            with pa.ipc.new_stream(stream, table.schema) as writer:
                writer.write_table(table.combine_chunks())
            return [stream.getvalue()]

        return self.attach("table", Given.table(self.name, table), contents)

    def floats(self, array: NDArray[Any]) -> NDArray[np.float64]:
        if array.dtype.kind not in "biuf":
            raise self.refusal(f"holds {array.dtype}", "pass real numbers, or bools")
        if array.dtype.kind in "iu" and array.size and max(int(array.max()), -int(array.min())) > LARGEST_EXACT:
            raise self.refusal("has whole numbers that would lose their last digits", "pass ids as a table's column")
        return np.require(array, np.float64, ["C", "A"]).reshape(-1)

    def attach(self, kind: str, given: Given, contents: Callable[[], list[Any]]) -> str:
        """Gives the name by which the expression mentions some data."""
        name = f"given_{kind}_{len(self.data) + 1}"
        if self.use is Use.IN_FOLDER:
            digest = hashlib.sha256()
            for part in contents():
                digest.update(repr(part).encode() if isinstance(part, tuple | bool) else part)
            name = f"given_{kind}_{digest.hexdigest()[:32]}"
        self.data.append((name, given))
        return name

    def refusal(self, cause: str, fix: str) -> Error:
        return Error(f"the value of `{self.name}` {cause}\n  help: {fix}")


def arguments(values: Mapping[str, Value] | None, use: Use) -> list[Argument]:
    if values is not None and not (isinstance(values, Mapping) and all(isinstance(name, str) for name in values)):
        raise Error('values are given by their names\n  help: pass a dict such as `{"tau": "20 ms"}`')
    made = []
    for name, value in (values or {}).items():
        argument = Argument(name, use)
        argument.text = argument.expression(value)
        items = value.tolist() if isinstance(value, np.ndarray) and value.dtype.kind in "OUT" else value
        if isinstance(items, list | tuple) and items and all(isinstance(item, str | os.PathLike) for item in items):
            argument.texts = [os.fsdecode(item) for item in items]
        made.append(argument)
    return made
