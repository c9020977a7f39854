"""Loading an experiment, and running it."""

import operator
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, overload

from exprun import _native
from exprun._errors import Error, warn
from exprun._live import Live
from exprun._result import Result
from exprun._result import open as open_folder
from exprun._values import Argument, Use, Value, arguments

# What messages call a text that is no file. The paths in it start from the working directory.
NAME_OF_A_TEXT = "model.exp"


class Model:
    """An experiment that has been parsed, and whose data has been read. Several threads may run it at once."""

    __module__ = "exprun"

    def __init__(self, file: Path, text: str | None, values: Mapping[str, Value] | None) -> None:
        self._origin = (file, text, values)
        self._native = _native.Model(file, text, arguments(values, Use.IN_FOLDER))

    def run(
        self,
        set: Mapping[str, Value] | None = None,
        *,
        out: str | os.PathLike[str] | None = None,
        threads: int | None = None,
        force: bool = False,
        resume: bool = False,
    ) -> Result:
        """Runs it, with other values for the parameters, settings and sweeps that `set` names.

        Nothing is written unless `out` names a results folder. The other options are those of the command.
        """
        if out is not None:
            folder = Path(out).expanduser().absolute()
            warn(self._native.run_into(arguments(set, Use.IN_FOLDER), count(threads), folder, force, resume))
            return open_folder(folder)
        if force or resume:
            raise Error("`force` and `resume` are about a results folder\n  help: name one with `out`")
        outcome = finished(self._native.run(arguments(set, Use.IN_MEMORY), count(threads)))
        if isinstance(outcome, Error):
            raise outcome
        return outcome

    @overload
    def run_many(
        self, sets: Iterable[Mapping[str, Value]], *, threads: int | None = None, keep_going: Literal[False] = False
    ) -> list[Result]: ...

    @overload
    def run_many(
        self, sets: Iterable[Mapping[str, Value]], *, threads: int | None = None, keep_going: Literal[True]
    ) -> list[Result | Error]: ...

    def run_many(
        self, sets: Iterable[Mapping[str, Value]], *, threads: int | None = None, keep_going: bool = False
    ) -> list[Result] | list[Result | Error]:
        """Runs it in memory once for each of `sets`, side by side on all cores, and gives the results in their order.

        The first run that has failed raises its error. With `keep_going`, each error takes its result's place instead.
        """
        if isinstance(sets, Mapping):
            raise Error('`run_many` takes a dict for each run\n  help: pass a list such as `[{"g": 4}, {"g": 5}]`')
        given = [arguments_or_error(values) for values in sets]
        ended = iter(self._native.run_many([it for it in given if not isinstance(it, Error)], count(threads)))
        outcomes = [it if isinstance(it, Error) else outcome_of(*next(ended)) for it in given]
        for place, outcome in enumerate(outcomes):
            if isinstance(outcome, Error) and not keep_going:
                outcome.add_note(f"This is run {place} of `run_many`. With `keep_going=True` it gives the others too.")
                raise outcome
        return outcomes

    def start(self, set: Mapping[str, Value] | None = None, *, threads: int | None = None) -> Live:
        """Builds the declared network, and leaves it at t = 0. The file's protocol is not run."""
        return Live(self._native.start(arguments(set, Use.IN_MEMORY), count(threads)))

    def __repr__(self) -> str:
        return f"<exprun.Model of {self._origin[0].name}>"

    def __reduce__(self) -> tuple[type["Model"], tuple[Any, ...]]:
        """Another process reads the files again."""
        return Model, self._origin


def count(threads: int | None) -> int:
    """0 leaves the choice to exprun."""
    if threads is not None and operator.index(threads) < 1:
        raise Error(f"`threads` is {threads}\n  help: give a whole number from 1 up, or leave it out")
    return threads or 0


def arguments_or_error(values: Mapping[str, Value]) -> list[Argument] | Error:
    try:
        return arguments(values, Use.IN_MEMORY)
    except Error as error:
        return error


def outcome_of(results: _native.Results | None, mistake: str) -> Result | Error:
    return Error(mistake.rstrip()) if results is None else finished(results)


def finished(results: _native.Results) -> Result | Error:
    if (message := results.error()) is not None:
        error = Error(message.rstrip())
        error.result = Result(results)
        return error
    warn(results.warnings())
    return Result(results)


def load(file: str | os.PathLike[str], set: Mapping[str, Value] | None = None) -> Model:
    """Reads and checks an `.exp` file. The values in `set` hold for all its runs, unless a run has its own."""
    model = Model(Path(file).expanduser().absolute(), None, set)
    model._native.prepare()
    return model


def loads(text: str, set: Mapping[str, Value] | None = None) -> Model:
    """Like `load`, for the text of a file."""
    model = Model(Path(NAME_OF_A_TEXT).absolute(), text, set)
    model._native.prepare()
    return model


def run(
    file: str | os.PathLike[str],
    set: Mapping[str, Value] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    force: bool = False,
    resume: bool = False,
) -> Result:
    """Reads an `.exp` file and runs it once, as `Model.run` does."""
    model = Model(Path(file).expanduser(), None, None)
    return model.run(set, out=out, threads=threads, force=force, resume=resume)
