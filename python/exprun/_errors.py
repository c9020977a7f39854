"""What exprun raises, and what it warns with."""

import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from exprun._result import Result

PACKAGE = str(Path(__file__).parent)


class Error(Exception):
    """A mistake in an experiment, or a fault in its run. Its text is what the command would print."""

    __module__ = "exprun"

    result: "Result | None" = None
    """The rows that a run in memory had made before it failed."""


class ExperimentWarning(UserWarning):
    """Something in an experiment that has a meaning, but probably not the one that was meant."""

    __module__ = "exprun"


def warn(messages: Iterable[str]) -> None:
    """Issues each message at the line that has called into this package."""
    for message in messages:
        frame: FrameType | None = sys._getframe()
        level = 1
        while frame and frame.f_code.co_filename.startswith(PACKAGE):
            frame, level = frame.f_back, level + 1
        warnings.warn(message.rstrip(), ExperimentWarning, stacklevel=level)
