"""Runs one script of Brian2's gallery on a device, and watches its calls of `run`. `gallery.py` starts it."""

import json
import multiprocessing
import os
import pickle
import random
import re
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, Self

import brian2
import numpy as np
from brian2.core.namespace import get_local_namespace
from brian2.core.variables import ArrayVariable
from brian2_standalone import choose_fastest

# One call of the script's `run`: it gets the network, the duration, and a function that runs that network for any time.
Watcher = Callable[[Any, Any, Callable[[Any], None]], None]

DEVICE_LINES = {
    "exprun": 'import brian2, exprun.brian2; brian2.set_device("exprun"{})',
    "numpy": 'import brian2; brian2.prefs.codegen.target = "numpy"',
    "standalone": "pass",
}
FIRST_PIECE = 100
MOST_VALUES = 200_000
# A nudged run has its states changed by a few units in the last place before each piece.
NUDGE = 4e-16


def execute(script: Path, device: str) -> None:
    """The script's own choice of a device gives way to ours. If it has none, ours comes first."""
    text = script.read_text(encoding="utf-8")
    line = DEVICE_LINES[device].format(", build_on_run=False" * ("build_on_run=False" in text))
    text, count = re.subn(r"(?m)^( *)(?:b2\.)?set_device\(.*", rf"\1{line}", text)
    edited = script.with_name(f"on_{device}.py")
    edited.write_text(text if count else f"{line}\n{text}", encoding="utf-8")
    main = sys.modules["__main__"] = type(sys)("__main__")
    main.__file__, sys.argv, sys.path[0] = str(edited), [str(edited)], str(script.parent)
    exec(compile(edited.read_text(encoding="utf-8"), edited, "exec"), vars(main))  # noqa: S102


def watch(watcher: Watcher) -> None:
    """It also keeps all runs in this process, and gives each script the same random numbers every time."""
    import joblib

    plain = brian2.Network.run

    def run(net: Any, duration: Any, *_: Any, namespace: Any = None, level: int = 0, **__: Any) -> None:
        names = get_local_namespace(level + 1) if namespace is None else namespace
        watcher(net, duration, lambda span: plain(net, span, namespace=names))

    brian2.Network.run = run
    multiprocessing.Pool = OneProcess  # type: ignore[assignment]
    joblib.Parallel = lambda *_, **__: lambda calls: [call(*given, **named) for call, given, named in calls]
    random.seed(1)
    np.random.seed(1)


class OneProcess:
    """It stands in for a pool."""

    def __init__(self, *_: Any, **__: Any) -> None:
        self.map = self.imap = lambda function, items: [function(item) for item in items]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass


def finish(file: Path, value: Any) -> NoReturn:
    file.write_bytes(pickle.dumps(value))
    os._exit(0)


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
        """A script's own calls of `seed` must not make all processes alike."""
        kind = type(brian2.get_device())
        self.seed, plain = seed, kind.seed
        kind.seed = lambda device, given=None: plain(device, (given or 0) + 1000 * seed)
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


def take_samples(script: Path, options: dict[str, Any]) -> None:
    sampler = Sampler(options)
    watch(sampler)
    try:
        execute(script, options["device"])
    except AttributeError as error:
        # Brian2's own runtime cannot go on where a script asks the device to run again.
        if error.name != "run":
            raise
    sampler.finish()


def time_standalone(script: Path, options: dict[str, Any]) -> None:
    """The program holds the runs before the script first reads a result. Gives each one's seconds and model time."""
    durations: list[float] = []

    def note(_: Any, duration: Any, run: Callable[[Any], None]) -> None:
        run(duration)
        durations.append(float(duration))
        numbers = 'Network::_last_run_time << " " << Network::_last_run_completed_fraction'
        brian2.device.insert_code("main", f'std::ofstream("runs.txt", std::ios::app) << {numbers} << std::endl;')
        brian2.device.insert_code("main", "if (Network::_last_run_completed_fraction < 0.999) return 0;")
        if len(durations) == options["calls"]:
            raise NotImplementedError

    watch(note)
    device = brian2.devices.all_devices["cpp_standalone"]
    build, device.build, device.reinit = device.build, stop_script, stop_script
    brian2.set_device(device, build_on_run=False)
    device._set_maximum_run_time(options["seconds"])
    try:
        execute(script, "standalone")
    except Exception:
        if not durations:
            raise
    choose_fastest(options["threads"])
    # Brian2 would look for results, which a program that ends early has not written.
    build(directory="program", run=False)
    subprocess.run(["./main"], cwd="program", check=True)
    rows = [[float(word) for word in line.split()] for line in Path("program/runs.txt").read_text().splitlines()]
    finish(
        Path("timing.pickle"),
        [(seconds, duration * min(part, 1)) for (seconds, part), duration in zip(rows, durations)],
    )


def stop_script(*_: Any, **__: Any) -> None:
    raise NotImplementedError


def time_exprun(script: Path, options: dict[str, Any]) -> None:
    """Takes as much of each run as the standalone program did."""
    seconds: list[float] = []

    def note(net: Any, _: Any, run: Callable[[Any], None]) -> None:
        run(options["durations"][len(seconds)] * brian2.second)
        seconds.append(brian2.device._last_run_time)
        if len(seconds) == len(options["durations"]):
            finish(Path("timing.pickle"), seconds)

    watch(note)
    execute(script, "exprun")


def run_whole(script: Path, _: dict[str, Any]) -> None:
    execute(script, "exprun")


if __name__ == "__main__":
    # Another module takes this one's name, and the functions here need its variables to stay.
    sys.modules["gallery_script"] = sys.modules["__main__"]
    globals()[sys.argv[1]](Path(sys.argv[2]).resolve(), json.loads(sys.argv[3]))
