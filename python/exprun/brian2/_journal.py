"""What a session has been told to do: enough to save it as an experiment, or to do it again."""

import re
import weakref
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import brian2
import numpy as np

from exprun.brian2 import _units
from exprun.brian2._refusal import refusal
from exprun.brian2._text import Array, Column, Data, Names, Variable

if TYPE_CHECKING:
    from exprun.brian2._translation import Translation

# A script that has changed more numbers than this between its runs can no longer be saved, so that memory stays bounded.
MOST_KEPT = 50_000_000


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
        now: int,
        start: dict[Variable, Array],
    ) -> None:
        self.paragraphs, self.dt, self.is_random = paragraphs, translation.dt, translation.is_random
        self.data = Data(Names(translation.names.taken))
        self.data.arrays = arrays
        self.starts_at_rest = now == 0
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

    def note_lines(self, lines: list[tuple[int, str]], stop: int) -> None:
        """The statements of a run. A recording is started once, and lasts to the end."""
        self.stop = stop
        for step, line in lines if self.has_room(len(lines)) else []:
            if line not in self.recorded:
                self.statements.append((step, line))
            if line.startswith("record"):
                self.recorded.add(line)

    def note_call(self, network: Any, duration: Any, namespace: Mapping[str, Any]) -> None:
        self.call_count += 1
        if self.call is None:
            objects = [weakref.ref(thing.__repr__.__self__) for thing in (network, *network.objects)]
            self.call = Call(duration, {name: it for name, it in namespace.items() if is_constant(it)}, objects)

    def ensure_whole(self, doing: str) -> None:
        if self.gap:
            raise refusal(f"{doing} {self.gap}")
        if not self.starts_at_rest:
            raise refusal(
                f"{doing} a network whose equations, synapses, delays or clock have changed since t = 0, or that was restored to a later time"
            )

    def save(self, file: Path) -> None:
        self.ensure_whole("saving")
        folder = re.sub(r"[^\w.-]", "_", file.stem) + "_data"
        lines, now = [], 0
        for step, line in [
            *sorted(self.statements, key=lambda it: it[0]),
            *((self.stop, line) for line in self.last_lines),
            (self.stop, ""),
        ]:
            if now < min(step, self.stop):
                lines.append(f"run {_units.quantity((min(step, self.stop) - now) * self.dt, _units.TIME)}")
            now = max(now, min(step, self.stop))
            lines += [line] if line else []
        protocol = "protocol {" + "".join(f"\n  {line}" for line in lines) + "\n}"
        paragraphs = ["## Translated from a Brian2 script.", *self.paragraphs[:1], data_lines(self.data.arrays, folder)]
        for name, values in self.data.arrays.items():
            (file.parent / folder).mkdir(parents=True, exist_ok=True)
            np.save(file.parent / folder / f"{name}.npy", values)
        text = "\n\n".join(filter(None, [*paragraphs, *self.paragraphs[1:], protocol]))
        file.write_text(text + "\n", encoding="utf-8")

    def __getstate__(self) -> dict[str, Any]:
        """Pickling leaves Brian2's synapses without their groups, so that only a compiled program could run them again."""
        return self.__dict__ | {"call": None, "gap": "a network that has been pickled, as for the workers of a pool"}
