"""Finds a place in exprun's step for each piece of Brian2's code, such that all compute the same numbers.

Brian2 runs its objects one after another, by `when`, `order` and name. exprun has fixed phases. The two orders need
only agree on the pairs of objects of which one writes a variable that the other reads or writes.
"""

import enum
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from exprun.brian2._refusal import refusal
from exprun.brian2._text import Variable

# A search for other places ends after so many tries.
MOST_TRIES = 2000


class Phase(enum.IntEnum):
    """The moments of exprun's step, in order."""

    # A block at the start reads its bound inputs as they were before any such block.
    BEFORE = enum.auto()
    START = enum.auto()
    START_OF_SYNAPSES = enum.auto()
    INPUTS = enum.auto()
    INTEGRATE = enum.auto()
    CABLE = enum.auto()
    THRESHOLD = enum.auto()
    # Recordings at events see the neurons as they are here, and so do handlers.
    EVENTS_FOUND = enum.auto()
    ON_PRE = enum.auto()
    ON_POST = enum.auto()
    SENT = enum.auto()
    RESET = enum.auto()
    AFTER_EVENTS = enum.auto()
    END = enum.auto()
    END_OF_SYNAPSES = enum.auto()
    SENT_AT_END = enum.auto()


HANDLERS = (Phase.ON_PRE, Phase.ON_POST, Phase.SENT)
STARTS = (Phase.START, Phase.START_OF_SYNAPSES)
# In these, the blocks of one model run in the order in which they are written, which is Brian2's.
IN_TURN = (*STARTS, Phase.ON_PRE, Phase.ON_POST, Phase.RESET, Phase.AFTER_EVENTS, Phase.END, Phase.END_OF_SYNAPSES)


class Way(enum.Enum):
    """How code gets at a variable."""

    OWN = enum.auto()
    # That of a synapse's source or target.
    END = enum.auto()
    # That of any other neuron.
    LINK = enum.auto()


@dataclass(frozen=True)
class Access:
    variable: Variable
    way: Way
    writes: bool = False
    # Whether it only adds to it. Additions may come in any order.
    adds: bool = False


@dataclass(eq=False)
class Task:
    """One of Brian2's objects that runs code."""

    runner: Any
    # Its place in Brian2's order.
    rank: int
    # The whole group whose variables are its own.
    home: Any
    # The steps between its runs.
    period: int
    # Where it could go, the best first.
    phases: list[Phase]
    accesses: set[Access] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.phase = self.phases[0]

    def moment(self, access: Access) -> Phase:
        if access.way is Way.LINK:
            return Phase.BEFORE if self.phase in STARTS else Phase.INPUTS
        if self.phase in HANDLERS and (access.way is Way.END or self.phase is Phase.SENT):
            return Phase.SENT if access.writes else Phase.EVENTS_FOUND
        return Phase.SENT_AT_END if access.writes and access.way is Way.END else self.phase


@dataclass(frozen=True)
class Conflict:
    """Two uses of a variable, of which at least one writes it, in Brian2's order."""

    first: Task
    earlier: Access
    second: Task
    later: Access

    def is_kept(self) -> bool:
        before, after = self.first.moment(self.earlier), self.second.moment(self.later)
        if self.later.writes and after is Phase.INPUTS:
            # The sum of the last step is kept for those that read it before it is made anew.
            return not self.earlier.writes and before <= Phase.END
        if before != after:
            return before < after
        if self.earlier.way is self.later.way is Way.OWN and before in IN_TURN:
            return True
        # Sums are made in the order in which they depend on each other. All else in a phase reads the old values.
        return not self.earlier.writes or (before is Phase.INPUTS and not self.later.writes)


def conflicts(tasks: list[Task]) -> Iterator[Conflict]:
    uses = defaultdict(list)
    for task in tasks:
        for access in sorted(task.accesses, key=lambda it: (it.variable.name, it.way.value, it.writes, it.adds)):
            uses[access.variable].append((task, access))
    for each in uses.values():
        for place, (first, earlier) in enumerate(each):
            for second, later in each[place + 1 :]:
                # Two sums onto one variable are of disjoint subgroups, which Brian2 has checked.
                are_sums = earlier.writes and later.writes and first.phase is second.phase is Phase.INPUTS
                commute = are_sums or (earlier.adds and later.adds)
                if first.runner is not second.runner and (earlier.writes or later.writes) and not commute:
                    yield Conflict(first, earlier, second, later)


def arrange(tasks: list[Task]) -> None:
    """Sets each task's phase, or refuses."""
    all_conflicts, tries = list(conflicts(tasks)), 0

    def broken() -> Conflict | None:
        return next((conflict for conflict in all_conflicts if not conflict.is_kept()), None)

    def search(moved: frozenset[Task]) -> bool:
        nonlocal tries
        tries += 1
        if (conflict := broken()) is None:
            return True
        for task in (conflict.second, conflict.first):
            for phase in task.phases[1:] if task not in moved and tries < MOST_TRIES else []:
                task.phase = phase
                if conflict.is_kept() and search(moved | {task}):
                    return True
                task.phase = task.phases[0]
        return False

    if not search(frozenset()) and (conflict := broken()):
        does = [f"{'writes' if access.writes else 'reads'}" for access in (conflict.earlier, conflict.later)]
        first, second = (
            f"`{task.runner.name}` (when='{task.runner.when}')" for task in (conflict.first, conflict.second)
        )
        raise refusal(
            f"this order within a step: {first} {does[0]} `{conflict.earlier.variable.name.strip('_')}`, "
            f"and after that {second} {does[1]} it",
            "in exprun, all equations advance from the old state, handlers see the neurons as they are before any "
            "spike has been delivered, and a linked variable keeps its value through the step",
        )
