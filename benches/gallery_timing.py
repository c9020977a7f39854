"""Times one script of Brian2's gallery, as a C++ standalone program or on exprun. `gallery.py` starts it."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import brian2
from brian2_standalone import choose_fastest
from gallery_script import execute, finish, main, watch


def time_standalone(script: Path, options: dict[str, Any]) -> None:
    """The program holds the runs before the script first reads a result. Gives each one's seconds and model time."""
    durations: list[float] = []

    # The groups must outlive the function of the script that has made them.
    alive: list[Any] = []

    def note(net: Any, duration: Any, run: Callable[[Any], None]) -> None:
        if any(isinstance(thing, brian2.NetworkOperation) for thing in net.sorted_objects):
            sys.exit("the program would leave out the network operations")
        alive.extend(thing.__repr__.__self__ for thing in net.sorted_objects)
        run(duration)
        durations.append(float(duration))
        numbers = 'Network::_last_run_time << " " << Network::_last_run_completed_fraction'
        brian2.device.insert_code("main", f'std::ofstream("runs.txt", std::ios::app) << {numbers} << std::endl;')
        brian2.device.insert_code("main", "if (Network::_last_run_completed_fraction < 0.999) return 0;")
        if len(durations) == options["calls"]:
            raise NotImplementedError

    watch(note)
    # Brian2 writes the directives for OpenMP as the script makes its objects.
    choose_fastest(options["threads"])
    device = brian2.devices.all_devices["cpp_standalone"]
    build, device.build, device.reinit = device.build, stop_script, stop_script
    brian2.set_device(device, build_on_run=False)
    device._set_maximum_run_time(options["seconds"])
    try:
        execute(script, "standalone")
    except Exception:
        if not durations:
            raise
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


if __name__ == "__main__":
    main([time_standalone, time_exprun])
