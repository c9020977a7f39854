"""Runs one script of Brian2's gallery on a device, and watches its calls of `run`. `gallery.py` starts it."""

import json
import multiprocessing
import os
import pickle
import random
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, Self

import brian2
import numpy as np
from brian2.core.namespace import get_local_namespace

# One call of the script's `run`: it gets the network, the duration, and a function that runs that network for any time.
Watcher = Callable[[Any, Any, Callable[[Any], None]], None]

DEVICE_LINES = {
    "exprun": 'import brian2, exprun.brian2; brian2.set_device("exprun"{})',
    "numpy": 'import brian2; brian2.prefs.codegen.target = "numpy"',
    "standalone": "pass",
}


def execute(script: Path, device: str) -> None:
    """The script's own choice of a device gives way to ours. If it has none, ours comes first."""
    text = script.read_text(encoding="utf-8")
    line = DEVICE_LINES[device].format(", build_on_run=False" * ("build_on_run=False" in text))
    text, count = re.subn(r"(?m)^( *)(?:b2\.)?set_device\(.*", rf"\1{line}", text)
    text = re.sub(r"(?m)^prefs.devices.cpp_standalone.openmp_threads = .*", "", text)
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


def run_whole(script: Path, _: dict[str, Any]) -> None:
    execute(script, "exprun")


def main(modes: list[Callable[[Path, dict[str, Any]], None]]) -> None:
    """The command line has the name of a mode, the script, and the mode's options."""
    # The script takes the name `__main__`, and the mode needs its own module's variables to stay.
    sys.modules["gallery_mode"] = sys.modules["__main__"]
    (mode,) = (it for it in modes if it.__name__ == sys.argv[1])
    mode(Path(sys.argv[2]).resolve(), json.loads(sys.argv[3]))


if __name__ == "__main__":
    main([run_whole])
