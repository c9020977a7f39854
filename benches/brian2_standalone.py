"""Runs a Brian2 network as a C++ standalone program and measures it.

The clocks and the memory reading are inside the compiled program, so neither Python, code generation nor the C++
compiler counts in its construction or simulation. It leaves them in `measured.txt`, and can be run again by itself.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import brian2 as b2  # type: ignore[import-not-found, import-untyped, unused-ignore]
from peer import parse_arguments, print_measurement

REPORT = """
rusage usage;
getrusage(RUSAGE_SELF, &usage);
std::ofstream("measured.txt") << std::chrono::duration<double>(built - started).count() << " "
    << std::chrono::duration<double>(simulated - built).count() << " " << usage.ru_maxrss << std::endl;
"""


@dataclass(frozen=True)
class Model:
    """The groups whose rates are reported, by name, and everything that takes part."""

    groups: dict[str, Any]
    parts: list[Any]


def neurons(size: int, equations: str, threshold: str, reset: str, **options: Any) -> Any:
    """A group that counts its spikes in place, which is cheaper than a SpikeMonitor."""
    counting = f"{reset}\ncounted += int(t >= settling)"
    return b2.NeuronGroup(size, f"{equations}\ncounted : integer", threshold=threshold, reset=counting, **options)


def choose_fastest(threads: int) -> None:
    # 0 leaves OpenMP out altogether, which is faster than OpenMP with one thread.
    b2.prefs.devices.cpp_standalone.openmp_threads = threads if threads > 1 else 0
    # Brian2's own flags are -O3 -ffast-math -march=native, and this one, which keeps loops with exp from being
    # vectorised. Linking with -ffast-math flushes subnormal numbers to zero, which spares decayed traces their cost.
    flags = b2.prefs.codegen.cpp.extra_compile_args_gcc
    b2.prefs.codegen.cpp.extra_compile_args_gcc = [flag for flag in flags if flag != "-fno-finite-math-only"]
    b2.prefs.codegen.cpp.extra_link_args = ["-ffast-math"]


def configure(threads: int, precision: str) -> None:
    b2.set_device("cpp_standalone", build_on_run=False)
    b2.prefs.core.default_float_dtype = b2.float32 if precision == "single" else b2.float64
    choose_fastest(threads)
    b2.prefs.codegen.cpp.headers += ["<chrono>", "<sys/resource.h>"]
    b2.seed(1)
    # In single precision, its own test for huge values overflows.
    warnings.filterwarnings("ignore", "overflow encountered in cast")


def insert_measurements(parts: list[Any]) -> None:
    now = "std::chrono::steady_clock::now()"
    b2.device.insert_code("before_start", f"auto started = {now}, built = started, simulated = started;")
    b2.device.insert_code("before_network_run", f"built = {now};")
    b2.device.insert_code("after_network_run", f"simulated = {now};")
    b2.device.insert_code("before_end", REPORT)
    # On exit Brian2 writes every array to disk. For synapses that would be gigabytes.
    for projection in (part for part in parts if isinstance(part, b2.Synapses)):
        for variable in projection.variables.values():
            if getattr(variable, "dynamic", False) and variable.owner.name == projection.name:
                name = b2.device.get_array_name(variable, access_data=False)
                b2.device.insert_code("before_end", f"brian::{name}.clear();")


def measure(builders: dict[str, Callable[[], Model]]) -> None:
    arguments = parse_arguments(builders)
    configure(arguments.threads, arguments.precision)
    model = builders[arguments.network]()
    insert_measurements(model.parts)
    # Half a step early, so that rounding cannot decide whether the first step counts.
    namespace = {"settling": arguments.settling * b2.second - b2.defaultclock.dt / 2}
    b2.Network(*model.parts).run((arguments.settling + arguments.seconds) * b2.second, namespace=namespace)
    b2.device.build(directory=str(arguments.directory), with_output=False)

    build_s, simulate_s, maxrss = map(float, (arguments.directory / "measured.txt").read_text().split())
    rates = {name: float(group.counted[:].mean()) / arguments.seconds for name, group in model.groups.items()}
    print_measurement(build_s, simulate_s, maxrss, rates)
