"""Runs Brian2's own tests on the exprun device. Each must pass, be refused by name, or fail for a reason that is listed here.

Its arguments go to pytest, as in `-k synapses`.
"""

import gc
import re
import sys
from collections import Counter
from collections.abc import Generator
from pathlib import Path
from typing import Any

import brian2
import pytest
from brian2.tests import PreferencePlugin
from commands import exit_with
from exprun.brian2 import Unsupported
from markdown import table

# By reason, the tests that fail for it.
EXPECTED = {
    "fails: a profile has one entry, since exprun fuses the objects' code": "test_profile",
    "fails: it takes Brian2's runtime to be the device": "test_set_reset_device_implicit",
    "fails: random numbers depend on the time too, so a state restored later gives others": (
        "test_get_set_random_generator_state"
    ),
}
REASONS = {test: reason for reason, tests in EXPECTED.items() for test in tests.split()}


class Tally:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.unexplained: list[str] = []

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self, item: Any, call: Any) -> Generator[None, Any, Any]:
        report = yield
        if report.failed and (reason := reason_for(item, call.excinfo.value)):
            self.counts[reason] += 1
            report.outcome, report.longrepr = "skipped", (str(item.path), 0, f"{item.name}: {reason}")
        elif report.failed:
            self.unexplained.append(f"{item.name} fails: {call.excinfo.typename}")
        elif report.when == "call" or report.skipped:
            self.counts["passed" if report.passed else "skipped by Brian2"] += 1
        return report


def reason_for(item: Any, error: BaseException | None) -> str | None:
    while error is not None and not isinstance(error, Unsupported):
        error = error.__cause__
    if error is None or "exprun says" in str(error):
        return REASONS.get(item.originalname)
    feature = re.split(r", as |: |\. |\.$", str(error).partition("does not support ")[2])[0]
    return "refused: " + re.sub(r"`\w+`", "…", feature)


def main() -> list[str]:
    brian2.prefs.codegen.target = "numpy"
    # Each run collects the garbage, which takes long among all that has been imported.
    gc.freeze()
    settings, tally = PreferencePlugin(brian2.prefs, True), Tally()
    settings.device, settings.device_options = "exprun", {}
    package = Path(brian2.__file__).parent
    options = [
        "-c",
        str(package / "tests" / "pytest.ini"),
        f"--confcutdir={package}",
        "-p",
        "no:cacheprovider",
        "-p",
        "no:logging",
        "-q",
    ]
    status = pytest.main(
        [str(package / "tests"), *options, "-m", "not standalone_only", *sys.argv[1:]], [settings, tally]
    )
    print(
        table(
            [f"Brian2 {brian2.__version__}", "tests"],
            [[reason, str(count)] for reason, count in tally.counts.most_common()],
        )
    )
    return tally.unexplained or [f"pytest ended with status {status}"] * bool(status)


if __name__ == "__main__":
    exit_with(main)
