"""What the machine is, and how much of its time a hypervisor takes away."""

import os
import platform
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Ticks:
    """CPU time since boot, over all processors. `wanted` is all but the idle time, and includes `stolen`."""

    wanted: int
    stolen: int


def ticks() -> Ticks | None:
    stat = Path("/proc/stat")
    if not stat.exists():
        return None
    user, nice, system, _idle, _iowait, irq, softirq, steal = map(int, stat.read_text().split()[1:9])
    return Ticks(user + nice + system + irq + softirq + steal, steal)


def stolen_since(before: Ticks | None) -> float | None:
    """Nothing is stolen from an idle processor, so idle time is left out, lest it dilute the share of a lone thread."""
    now = ticks()
    if before is None or now is None or now.wanted <= before.wanted:
        return None
    return (now.stolen - before.stolen) / (now.wanted - before.wanted)


def cpu_model() -> str:
    if sys.platform == "darwin":
        return subprocess.check_output(["sysctl", "-n", "machdep.cpu.brand_string"], text=True).strip()
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    return next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.machine())


def describe_machine() -> str:
    return f"{cpu_model()}, {os.cpu_count()} logical CPUs"
