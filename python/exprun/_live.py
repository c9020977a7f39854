"""A network that runs as Python tells it to."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np

from exprun import _native
from exprun._errors import Error, warn
from exprun._result import Result
from exprun._values import Use, Value, arguments

if TYPE_CHECKING:
    from exprun._native import _Reading


class Live:
    """A live session, from `Model.start`. The names and recordings that `do` declares last until it is closed."""

    __module__ = "exprun"

    def __init__(self, native: _native.Live) -> None:
        self._native = native
        self._last: Result | None = None

    def do(self, statements: str, /, **values: Value) -> None:
        """Carries out statements of a protocol, which can read `values` by their names."""
        warn(self._native.execute(statements, arguments(values, Use.LIVE)))

    def get(self, expression: str, /, unit: str | None = None, **values: Value) -> Any:
        """The present value of an expression, in `unit` or else in SI: a float, or a NumPy array."""
        if not isinstance(unit, str | None):
            raise Error('`unit` is not a text\n  help: write it as in an `.exp` file, such as `unit="mV"`')
        reading, warnings = self._native.read(expression, unit, arguments(values, Use.LIVE))
        warn(warnings)
        return converted(reading)

    @property
    def result(self) -> Result:
        """The tables so far. It can still be read once the session is closed."""
        if self._last is not None:
            return self._last
        results, warnings = self._native.results()
        warn(warnings)
        return Result(results)

    def close(self) -> None:
        """Frees the network."""
        try:
            self._last = self.result
        finally:
            self._native.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # After Ctrl-C the network may still be busy. It is freed with this object, and nothing waits for it here.
        if kind is not KeyboardInterrupt:
            self.close()


def converted(reading: "_Reading") -> Any:
    if isinstance(reading, tuple):
        data, shape, are_conditions = reading
        array = np.frombuffer(data, np.float64).reshape(shape)
        # A condition on a missing number is missing too, which a bool cannot hold.
        if are_conditions and not np.isnan(array).any():
            array = array != 0
        return array if shape else array.item()
    if isinstance(reading, dict):
        return {name: converted(field) for name, field in reading.items()}
    if isinstance(reading, list):
        items = [converted(item) for item in reading]
        return np.array(items) if len({np.shape(item) for item in items}) <= 1 else items
    return reading
