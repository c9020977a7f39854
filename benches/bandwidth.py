"""Measures how fast the machine reads memory, which bounds the speed of a network too large for the caches."""

from functools import cache
from pathlib import Path

from commands import BENCHES, WORK, compile_cpp, run
from measurements import Bandwidth


@cache
def build_reader() -> Path:
    program = WORK / "read_bandwidth"
    compile_cpp(BENCHES / "read_bandwidth.cpp", program)
    return program


def measure_bandwidth(threads: int) -> Bandwidth:
    finished = run([build_reader(), str(threads)])
    return Bandwidth(threads, float(finished.output), finished.stolen)
