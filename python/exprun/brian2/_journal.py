"""What a session has been told to do: enough to save it as an experiment, or to do it again."""

import re
import weakref
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import brian2
import numpy as np

from exprun._errors import Error
from exprun.brian2 import _units
from exprun.brian2._refusal import refusal
from exprun.brian2._text import Array, Column, Data, Names, Variable

if TYPE_CHECKING:
    from exprun.brian2._translation import Translation

# A script that has changed more numbers than this between its runs can no longer be saved, so that memory stays bounded.
MOST_KEPT = 50_000_000
BLOCK = "repeat 1 {"


def data_lines(arrays: Mapping[str, Array], folder: str) -> str:
    return "\n".join(f'param {name} = matrix("{folder}/{name}.npy")' for name in arrays)


def is_constant(value: Any) -> bool:
    """Whether a model could name it. Units are known everywhere, and need not be kept."""
    is_number = isinstance(value, int | float | np.number | brian2.Quantity) and np.ndim(value) == 0
    return is_number and not isinstance(value, brian2.Unit) or isinstance(value, brian2.TimedArray)


@dataclass
class Call:
    """A call of `run`."""

    duration: Any
    namespace: dict[str, Any]
    # The network, and then its members.
    objects: list[weakref.ref[Any]]


class Journal:
    def __init__(
        self,
        paragraphs: list[str],
        arrays: dict[str, Array],
        translation: "Translation",
        start: dict[Variable, Array],
    ) -> None:
        self.paragraphs, self.dt, self.is_random = paragraphs, translation.dt, translation.is_random
        self.data = Data(Names(translation.names.taken))
        self.data.arrays = arrays
        # Why it does not start from a network at rest at t = 0, if it does not.
        self.late_start = ""
        # Why it is not complete, if it is not.
        self.gap = "a network with network operations" if translation.survey.operations else ""
        # The statements of the protocol, each with its step.
        self.statements: list[tuple[int, str]] = []
        self.recorded: set[str] = set()
        self.last_lines: list[str] = []
        self.stop = self.kept = 0
        self.call: Call | None = None
        self.call_count, self.start = 0, start

    def has_room(self, count: int) -> bool:
        self.kept += count + 100
        if self.kept > MOST_KEPT and not self.gap:
            self.gap, self.statements = f"a script that changes over {MOST_KEPT} numbers between its runs", []
        return not self.gap

    def note_change(self, now: int, owner: str, column: Column, new: float | Array) -> None:
        if not self.has_room(np.size(new)):
            return
        text = (
            _units.quantity(new, column.dim)
            if isinstance(new, float)
            else self.data.text(f"{owner}_{column.name}", new, column.dim)
        )
        self.statements.append((now, f"set {owner}.{column.name} = {text}"))

    def note_seed(self, now: int, seed: int) -> None:
        if self.has_room(1):
            self.statements.append((now, f"reseed {seed}"))

    def note_recordings(self, lines: list[tuple[int, str]], start: int, stop: int) -> None:
        """Those of a run. A recording lasts to the end of its block, so where one stops, a new block starts them all anew."""
        self.stop = stop
        if not self.has_room(len(lines)):
            return
        if self.recorded - {line for _, line in lines}:
            self.statements = [it for it in self.statements if it[0] < start or it[1] not in self.recorded]
            self.statements += [(start, "}"), (start, BLOCK)]
            self.recorded = set()
        for step, line in lines:
            if line not in self.recorded:
                self.statements.append((step, line))
                self.recorded.add(line)

    def note_call(self, network: Any, duration: Any, namespace: Mapping[str, Any]) -> None:
        self.call_count += 1
        if self.call is None:
            objects = [weakref.ref(thing.__repr__.__self__) for thing in (network, *network.objects)]
            self.call = Call(duration, {name: it for name, it in namespace.items() if is_constant(it)}, objects)

    def ensure_whole(self, doing: str) -> None:
        if self.gap:
            raise refusal(f"{doing} {self.gap}")
        if self.late_start:
            raise refusal(
                f"{doing} {self.late_start}", "do it before that change, or make the change by setting a variable"
            )

    def save(self, file: Path, force: bool) -> None:
        self.ensure_whole("saving")
        folder = re.sub(r"[^\w.-]", "_", file.stem) + "_data"
        lines, now = [], 0
        for step, line in [*sorted(self.statements, key=lambda it: it[0]), (self.stop, "")]:
            if now < min(step, self.stop):
                lines.append(f"run {_units.quantity((min(step, self.stop) - now) * self.dt, _units.TIME)}")
            now = max(now, min(step, self.stop))
            lines += [line] if line else []
        if BLOCK in lines:
            inner = [line if line in (BLOCK, "}") else f"  {line}" for line in lines]
            lines = ["# A recording lasts to the end of its block.", BLOCK, *inner, "}"]
        protocol = "protocol {" + "".join(f"\n  {line}" for line in lines + self.last_lines) + "\n}"
        paragraphs = ["## Translated from a Brian2 script.", *self.paragraphs[:1], data_lines(self.data.arrays, folder)]
        text = "\n\n".join(filter(None, [*paragraphs, *self.paragraphs[1:], protocol])) + "\n"
        if not force and file.exists() and file.read_text(encoding="utf-8", errors="replace") != text:
            raise Error(
                f"`{file}` exists, with another text\n  help: choose another name, or pass `force=True` to replace it"
            )
        (file.parent / folder if self.data.arrays else file.parent).mkdir(parents=True, exist_ok=True)
        for name, values in self.data.arrays.items():
            np.save(file.parent / folder / f"{name}.npy", values)
        file.write_text(text, encoding="utf-8")

    def __getstate__(self) -> dict[str, Any]:
        """Pickling leaves Brian2's synapses without their groups, so that only a compiled program could run them again."""
        return self.__dict__ | {"call": None, "gap": "a network that has been pickled, as for the workers of a pool"}
