"""Measures how fast the machine reads memory, which bounds the speed of a network too large for the caches."""

import os
import shlex
from functools import cache
from pathlib import Path

from commands import BENCHES, WORK, run
from measurements import Bandwidth


@cache
def build_reader() -> Path:
    program, compiler = WORK / "read_bandwidth", shlex.split(os.environ.get("CXX") or "c++")
    run([*compiler, "-std=c++17", "-O3", "-march=native", "-pthread", BENCHES / "read_bandwidth.cpp", "-o", program])
    return program


def measure_bandwidth(threads: int) -> Bandwidth:
    finished = run([build_reader(), str(threads)])
    return Bandwidth(threads, float(finished.output), finished.stolen)
