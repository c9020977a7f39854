"""Runs the benchmark's child processes, and says how they failed."""

import os
import shlex
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from machine import stolen_since, ticks

BENCHES = Path(__file__).resolve().parent
ROOT = BENCHES.parent
TARGET = ROOT / "target"
WORK = Path(os.environ.get("EXPRUN_BENCH_DIR") or TARGET / "compare").resolve()
# It watches its parent, so that it ends even if the benchmark is killed outright.
BUSY_LOOP = "import os, sys\nprint(flush=True)\nwhile os.getppid() == int(sys.argv[1]): sum(range(10**6))"


class BenchmarkError(Exception):
    """The comparison could not be made, or is not valid."""


@dataclass(frozen=True)
class Finished:
    output: str
    seconds: float
    stolen: float | None


def ending(status: int) -> str:
    if status in (-signal.SIGKILL, 128 + signal.SIGKILL):
        return "was killed, perhaps for lack of memory"
    return f"ended with status {status}"


def run(command: Sequence[str | Path], directory: Path = ROOT) -> Finished:
    words, before, started = [str(word) for word in command], ticks(), time.perf_counter()
    try:
        process = subprocess.run(words, cwd=directory, stdout=subprocess.PIPE, text=True, check=False)
    except OSError as error:
        raise BenchmarkError(f"cannot start {words[0]}: {error.strerror}; is it installed?") from error
    if process.returncode != 0:
        sys.stderr.write(process.stdout)
        # The message may be saved and published, so its paths start at the checkout.
        raise BenchmarkError(f"`{shlex.join(words).replace(f'{ROOT}/', '')}` {ending(process.returncode)}")
    return Finished(process.stdout, time.perf_counter() - started, stolen_since(before))


def compile_cpp(source: Path, program: Path) -> None:
    compiler = shlex.split(os.environ.get("CXX") or "c++")
    run([*compiler, "-std=c++17", "-O3", "-march=native", "-pthread", source, "-o", program])


@contextmanager
def busy_processes(count: int) -> Iterator[None]:
    with ExitStack() as stack:
        for _ in range(count):
            command = [sys.executable, "-S", "-c", BUSY_LOOP, str(os.getpid())]
            process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            # Its empty line says that it has started.
            if process.stdout:
                process.stdout.readline()
        yield


def exit_with(main: Callable[[], list[str]]) -> None:
    """Runs a script's main function, which gives the problems that did not stop it."""
    try:
        problems = main()
    except BenchmarkError as failure:
        problems = [str(failure)]
    except KeyboardInterrupt:
        problems = ["interrupted"]
    sys.exit("\n".join(f"error: {problem}" for problem in problems) or None)
