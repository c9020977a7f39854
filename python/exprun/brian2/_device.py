"""The device. Brian2 wires and initialises in NumPy as always, and exprun takes the steps."""

import gc
import os
import sys
import time
import weakref
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import brian2
from brian2.codegen.runtime.numpy_rt import NumpyCodeObject
from brian2.codegen.translation import make_statements
from brian2.core.base import weakproxy_with_fallback
from brian2.core.namespace import get_local_namespace
from brian2.core.network import Network, TextReport
from brian2.devices.device import RuntimeDevice

from exprun._errors import Error
from exprun._model import count
from exprun.brian2._journal import Journal
from exprun.brian2._queue import Queue
from exprun.brian2._refusal import logger, refusal
from exprun.brian2._run import Run
from exprun.brian2._session import Session
from exprun.brian2._survey import STATE_UPDATERS
from exprun.brian2._text import Variable


class Checked:
    """It stands in for the code that Brian2 would generate. That is only made if the script itself calls it."""

    def __init__(self, generate: Callable[[], Any]) -> None:
        self.generate = generate

    def __call__(self) -> Any:
        return self.generate()()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()

    def before_run(self) -> None:
        pass

    def after_run(self) -> None:
        pass


class ExprunDevice(RuntimeDevice):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.threads = 0
        self.sessions: weakref.WeakKeyDictionary[Any, Session] = weakref.WeakKeyDictionary()
        self.journal: Journal | None = None
        # That of the script's own run, once `device.run` has repeated it.
        self.repeated: Journal | None = None
        self.is_checking = self.is_repeating = False
        self.failure: Error | None = None
        # While network operations run: the variables whose arrays they have been given.
        self.handed_out: set[Variable] | None = None

    def activate(self, build_on_run: bool = True, threads: int | None = None, **options: Any) -> None:
        super().activate(build_on_run, **options)
        self.build_options["threads"] = threads
        self.threads = count(threads)

    def reinit(self) -> None:
        self.sessions.clear()
        self.journal = self.repeated = self.failure = None

    def __getstate__(self) -> dict[str, Any]:
        state: dict[str, Any] = super().__getstate__()
        return state | {"sessions": None, "failure": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"sessions": weakref.WeakKeyDictionary()})

    def get_value(self, var: Variable, access_data: bool = True) -> Any:
        if self.handed_out is not None:
            self.handed_out.add(var)
        return super().get_value(var, access_data)

    def fill_with_array(self, var: Variable, arr: Any) -> None:
        if self.handed_out is not None:
            self.handed_out.add(var)
        super().fill_with_array(var, arr)

    def spike_queue(self, source_start: int, source_end: int) -> Queue:
        return Queue()

    def code_object_class(self, codeobj_class: Any = None, fallback_pref: str = "codegen.target") -> Any:
        """Unless the script chooses, nothing waits for a compiler."""
        if self.is_checking or (codeobj_class is None and brian2.prefs[fallback_pref] == "auto"):
            return NumpyCodeObject
        return super().code_object_class(codeobj_class, fallback_pref)

    def code_object(self, owner: Any, name: str, abstract_code: Any, variables: Any, *more: Any, **named: Any) -> Any:
        if not self.is_checking:
            return super().code_object(owner, name, abstract_code, variables, *more, **named)
        for code in abstract_code.values():
            make_statements(code, variables, brian2.prefs.core.default_float_dtype, optimise=False)
        return Checked(
            partial(self.code_object, weakproxy_with_fallback(owner), name, abstract_code, variables, *more, **named)
        )

    def synaptic_pathway_before_run(self, pathway: Any, run_namespace: Mapping[str, Any]) -> None:
        pathway.create_default_code_object(run_namespace)
        pathway.initialise_queue()

    @brian2.check_units(duration=brian2.second, report_period=brian2.second)  # type: ignore[untyped-decorator]
    def network_run(
        self,
        net: Any,
        duration: Any,
        report: Any = None,
        report_period: Any = 10 * brian2.second,
        namespace: Mapping[str, Any] | None = None,
        profile: bool | None = None,
        level: int = 0,
    ) -> None:
        if duration < 0:
            raise ValueError(f"Function 'run' expected a non-negative duration but got '{duration}'")
        # Objects get the first names that no living object has, and their names decide their order.
        if brian2.prefs.logging.get("warn_for_unused_objects", True):
            gc.collect()
        namespace = get_local_namespace(level=level + 3) if namespace is None else namespace
        start, objects = net.t, net.sorted_objects
        net._clocks = {thing.clock for thing in objects}
        for clock in net._clocks:
            clock.set_interval(start, start + duration)
        self.check(net, namespace)
        if not objects:
            return
        tell = reporter(report)
        run, self.repeated = Run(self, net, namespace), None
        began = next_report = time.time()

        def progress() -> None:
            nonlocal next_report
            if time.time() >= next_report:
                is_first, next_report = next_report == began, time.time() + float(report_period)
                done = 0.0 if is_first else (run.now * run.survey.dt - float(start)) / float(duration)
                tell((0.0 if is_first else time.time() - began) * brian2.second, done, start, duration)

        def is_stopped() -> bool:
            limit = self._maximum_run_time
            net._stopped |= limit is not None and time.time() - began > float(limit)
            return bool(net._stopped or Network._globally_stopped)

        progress()
        Network._globally_running = True
        try:
            run.go(progress, is_stopped)
        except Error as error:
            if self.build_on_run or self.is_repeating:
                raise
            # A standalone device would not have run yet, and such scripts leave variables at 0 for `device.run` to set.
            self.failure = error
            logger.warning(f"This run has no results, unless `device.run` repeats it with other values:\n{error}")
        finally:
            Network._globally_running = False
        if not (net._stopped or Network._globally_stopped):
            net.t_ = float(start + duration)
        run.session.journal.note_call(net, duration, namespace)
        self._last_run_time = time.time() - began
        self._last_run_completed_fraction = float((net.t - start) / duration) if duration > 0 else 1.0
        tell(self._last_run_time * brian2.second, self._last_run_completed_fraction, start, duration)
        net.after_run()
        is_profiled = self.build_options.get("profile", False) if profile is None else profile
        net._profiling_info = [("exprun", self._last_run_time * brian2.second)] if is_profiled else None

    def check(self, net: Any, namespace: Mapping[str, Any]) -> None:
        """Brian2 resolves the names, checks the units and chooses the methods, and raises its usual errors."""
        for thing in net.sorted_objects:
            if isinstance(thing, STATE_UPDATERS) and "gsl" in str(thing.method_choice).lower():
                raise refusal(f"the adaptive methods of the GSL, as in `{thing.group.name}`")
        self.is_checking = True
        try:
            net.before_run(namespace)
        finally:
            self.is_checking = False

    def save(self, file: str | os.PathLike[str], *, force: bool = False) -> None:
        """Writes the network that ran last as an `.exp` file, with its runs since t = 0, and its data in a folder beside it."""
        if self.journal is None:
            raise Error("there is nothing to save yet\n  help: call `run` first, if only for 0 ms")
        self.journal.save(Path(file).expanduser(), force)

    def build(self, run: bool = True, **_: Any) -> None:
        """There is nothing to compile, and the runs have been made."""
        if run and self.failure:
            raise self.failure

    def run(self, run_args: Mapping[Any, Any] | None = None, **_: Any) -> None:
        """As the standalone device does, this repeats the run from its start, with other values for some variables."""
        journal = self.repeated or self.journal
        if journal:
            journal.ensure_whole("`device.run` on")
        if journal is None or journal.call is None or any(reference() is None for reference in journal.call.objects):
            raise Error("there is nothing to run again\n  help: call `run` first, and keep its network and its groups")
        if journal.call_count > 1:
            # The journal has the values that were set between them, and not how those follow from the run before.
            raise refusal("`device.run` after several calls of `run`", "use `store` and `restore` in a loop")
        if not isinstance(run_args or {}, Mapping):
            raise refusal("`run_args` other than a dict")
        objects: list[Any] = [reference() for reference in journal.call.objects]
        net, *members = objects
        self.sessions.pop(net, None)
        # The network that a bare `run` collects forgets its members after each run.
        net.t_, net.objects = 0.0, set(members)
        for thing in net.sorted_objects:
            rewind(thing)
        for variable, values in journal.start.items():
            variable.set_value(values)
        for view, value in (run_args or {}).items():
            (view.values if isinstance(view, brian2.TimedArray) else view)[:] = value
        self.is_repeating, self.failure = True, None
        try:
            self.network_run(net, journal.call.duration, namespace=journal.call.namespace)
        finally:
            self.is_repeating, self.repeated = False, journal


def rewind(thing: Any) -> None:
    """Empties a monitor or a queue."""
    if hasattr(thing, "queue"):
        thing.queue._restore_from_full_state(None)
    if isinstance(thing, brian2.StateMonitor | brian2.EventMonitor | brian2.PopulationRateMonitor):
        thing.resize(0)
        for name in {"N", "count"} & set(thing.variables):
            thing.variables[name].set_value(0)


def reporter(report: Any) -> Callable[..., None]:
    if report in ("text", "stdout", "stderr"):
        return TextReport(sys.stderr if report == "stderr" else sys.stdout)  # type: ignore[no-any-return]
    if isinstance(report, str):
        raise ValueError(f'`report` is "{report}", and must be "text", "stdout", "stderr" or a function')  # noqa: TRY004
    if report is not None and not callable(report):
        raise TypeError(f"`report` is {report!r}, and must be a text or a function")
    return report or (lambda *_: None)
