"""Takes snapshots of one script of Brian2's gallery as it runs. `gallery.py` starts it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import brian2
import numpy as np
from brian2.core.variables import ArrayVariable
from brian2_extended import extend_cables
from gallery_script import execute, finish, main, watch

FIRST_PIECE = 100
MOST_VALUES = 200_000
# A nudged run has its states changed by a few units in the last place before each piece.
NUDGE = 4e-16


def variables_of(net: Any) -> dict[str, Any]:
    """All that a run may change. The objects are numbered, since their names depend on the garbage collector."""
    found = {}
    for number, thing in enumerate(
        sorted(net.sorted_objects, key=lambda it: (type(it).__name__, len(it.name), it.name))
    ):
        is_monitor = "Monitor" in type(thing).__name__
        for name, variable in getattr(thing, "variables", {}).items():
            is_own = isinstance(variable, ArrayVariable) and variable.owner.name == thing.name and name[0] != "_"
            if is_own and (is_monitor or not variable.constant):
                found[f"{type(thing).__name__} {number}.{name}"] = variable
    return found


class Sampler:
    """Runs in pieces that double in length, and notes all variables after each. Each seed has a process of its own."""

    def __init__(self, options: dict[str, Any]) -> None:
        self.options, self.snapshots, self.steps = options, list[dict[str, Any]](), 0
        self.seed: int | None = None
        self.seconds, self.is_random = 0.0, False

    def branch(self) -> None:
        for seed in self.options["seeds"]:
            if os.fork() == 0:
                return self.take_seed(seed)
            os.wait()
        os._exit(0)

    def take_seed(self, seed: int) -> None:
        """A script's own calls of `seed` must not make all processes alike. Brian2's goes through NumPy's."""
        self.seed, plain = seed, np.random.seed
        vars(np.random)["seed"] = lambda given=None: plain((given or 0) + 1000 * seed)
        brian2.seed(0)

    def __call__(self, net: Any, duration: Any, run: Callable[[Any], None]) -> None:
        if self.seed is None:
            self.branch()
        dt, end = min(thing.clock.dt for thing in net.sorted_objects), net.t + duration
        is_last, members = False, set(net.objects)
        while not is_last and not (self.steps and net.t < end and self.was_stopped(net, end - duration)):
            # The network that a bare `run` collects forgets its members after each run.
            net.objects = set(members)
            piece = max(FIRST_PIECE, self.steps) * dt
            is_last, variables, before = net.t + piece >= end - dt / 2, variables_of(net), net.t
            start = {name: sample(it) for name, it in variables.items()}
            self.nudge(variables)
            run(end - net.t if is_last else piece)
            self.seconds += brian2.device._last_run_time
            self.steps += round(float((net.t - before) / dt))
            self.note(start, variables)

    def was_stopped(self, net: Any, start: Any) -> bool:
        return bool(net.t > start and (net._stopped or brian2.Network._globally_stopped))

    def nudge(self, variables: dict[str, Any]) -> None:
        for name, variable in variables.items() if self.options["nudged"] else []:
            equations = getattr(variable.owner, "equations", None)
            if equations is not None and name.rpartition(".")[2] in equations.diff_eq_names:
                variable.get_value()[:] *= 1 + NUDGE * np.random.default_rng(self.steps).integers(-2, 3, variable.size)

    def note(self, start: dict[str, Any], variables: dict[str, Any]) -> None:
        values = {name: sample(it) for name, it in variables.items()}
        journal = getattr(brian2.get_device(), "journal", None)
        self.is_random |= bool(journal and journal.is_random)
        self.snapshots.append(
            {
                "steps": self.steps,
                "values": values,
                "sizes": {name: it.get_value().size for name, it in variables.items()},
                "has_changed": any(
                    "Monitor" not in name and not np.array_equal(it, start[name]) for name, it in values.items()
                ),
                "is_random": self.is_random,
            }
        )
        if len(self.snapshots) >= self.options["snapshots"] or self.seconds > self.options["seconds"] / 2:
            self.finish()

    def finish(self) -> NoReturn:
        finish(Path(f"{self.seed}.pickle"), self.snapshots)


def sample(variable: Any) -> Any:
    values = np.asarray(variable.get_value()).reshape(-1)
    # An odd stride does not keep to a few columns of a monitor.
    return values[:: (len(values) // MOST_VALUES) | 1].copy()


def watch_repetition(sampler: Sampler, is_ours: bool) -> None:
    """For a script that gives its values to `device.run`. Brian2's runtime lacks that, so there the one run waits for them."""

    def defer(net: Any, duration: Any, run: Callable[[Any], None]) -> None:
        variables, device = variables_of(net), brian2.get_device()
        start = {name: sample(it) for name, it in variables.items()}
        plain = device.run if is_ours else None

        def repeat(run_args: dict[Any, Any], **_: Any) -> NoReturn:
            sampler.branch()
            if plain:
                plain(run_args=run_args)
            else:
                for view, value in run_args.items():
                    view[:] = value
                run(duration)
            sampler.steps = round(float(duration / brian2.defaultclock.dt))
            sampler.note(start, variables)
            sampler.finish()

        if is_ours:
            run(duration)
        device.run = repeat

    watch(defer)


def take_samples(script: Path, options: dict[str, Any]) -> None:
    sampler = Sampler(options)
    if "run_args" in script.read_text(encoding="utf-8"):
        watch_repetition(sampler, options["device"] == "exprun")
    else:
        watch(sampler)
    if options["extended"]:
        extend_cables()
    execute(script, options["device"])
    sampler.finish()


if __name__ == "__main__":
    main([take_samples])
