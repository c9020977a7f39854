"""Runs a Brian2 network as a C++ standalone program and measures it.

The clocks and the memory reading are inside the compiled program, so neither Python, code generation nor the
C++ compiler counts against Brian2. The last line printed is one JSON object, which `compare.py` reads.
"""

import argparse
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import brian2 as b2  # type: ignore[import-not-found, import-untyped, unused-ignore]

# Part of a neuron's equations and of its reset. Counting in place is cheaper than a SpikeMonitor.
COUNTER = "counted : integer"
COUNT_SPIKE = "counted += int(t >= settling)"

# Takes the namespace that COUNT_SPIKE needs. Gives the groups whose rates are reported, by name, and the synapses.
Builder = Callable[[dict[str, Any]], tuple[dict[str, Any], list[Any]]]

REPORT = """
rusage usage;
getrusage(RUSAGE_SELF, &usage);
std::ofstream("measured.txt") << std::chrono::duration<double>(built - started).count() << " "
    << std::chrono::duration<double>(simulated - built).count() << " " << usage.ru_maxrss << std::endl;
"""


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--directory", type=Path, required=True, help="where the C++ project is generated")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--settling", type=float, default=0.5, help="biological seconds before spikes count")
    parser.add_argument("--seconds", type=float, default=2.0, help="biological seconds in which spikes count")
    return parser.parse_args()


def configure(threads: int, dt: Any) -> None:
    b2.set_device("cpp_standalone", build_on_run=False)
    b2.prefs.core.default_float_dtype = b2.float32
    # 0 leaves OpenMP out altogether, which is faster than OpenMP with one thread.
    b2.prefs.devices.cpp_standalone.openmp_threads = threads if threads > 1 else 0
    # The compiler flags stay Brian2's own, which include -O3 -ffast-math -march=native.
    b2.prefs.codegen.cpp.headers += ["<chrono>", "<sys/resource.h>"]
    b2.defaultclock.dt = dt
    b2.seed(1)


def insert_measurements(synapses: list[Any]) -> None:
    now = "std::chrono::steady_clock::now()"
    b2.device.insert_code("before_start", f"auto started = {now}, built = started, simulated = started;")
    b2.device.insert_code("before_network_run", f"built = {now};")
    b2.device.insert_code("after_network_run", f"simulated = {now};")
    b2.device.insert_code("before_end", REPORT)
    # On exit Brian2 writes every array to disk. That is not timed, but for these it would be gigabytes.
    for projection in synapses:
        for variable in projection.variables.values():
            if getattr(variable, "dynamic", False) and variable.owner.name == projection.name:
                name = b2.device.get_array_name(variable, access_data=False)
                b2.device.insert_code("before_end", f"brian::{name}.clear();")


def measure(build: Builder, dt: Any) -> None:
    """Builds the network, runs it as the command line says and prints the measurement."""
    arguments = parse_arguments()
    configure(arguments.threads, dt)
    # Half a step early, so that rounding cannot decide whether the first step counts.
    groups, synapses = build({"settling": arguments.settling * b2.second - dt / 2})
    insert_measurements(synapses)
    biological_s = arguments.settling + arguments.seconds
    b2.Network(*groups.values(), *synapses).run(biological_s * b2.second, namespace={})
    b2.device.build(directory=str(arguments.directory), with_output=False)

    build_s, simulate_s, peak = map(float, (arguments.directory / "measured.txt").read_text().split())
    measurement = {
        "build_s": build_s,
        "simulate_s": simulate_s,
        "biological_s": biological_s,
        "peak_bytes": peak * (1 if sys.platform == "darwin" else 1024),
        "rates": {name: float(group.counted[:].mean()) / arguments.seconds for name, group in groups.items()},
    }
    print(json.dumps(measurement))
