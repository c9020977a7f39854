"""Runs exprun's experiments from Python: feeds them arrays, and takes their tables."""

import sys

# The `exprun` command starts from this package too, and must not wait for NumPy and PyArrow to load.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from exprun._errors import Error, ExperimentWarning
    from exprun._live import Live
    from exprun._model import Model, load, loads, run
    from exprun._native import __version__
    from exprun._result import Result, open
    from exprun._values import with_unit

__all__ = [
    "Error",
    "ExperimentWarning",
    "Live",
    "Model",
    "Result",
    "__version__",
    "load",
    "loads",
    "open",
    "run",
    "with_unit",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'exprun' has no attribute '{name}'")
        from exprun import _errors, _live, _model, _native, _result, _values

        homes = [_errors, _values, _result, _live, _model, _native]
        value = next(getattr(home, name) for home in homes if hasattr(home, name))
        setattr(sys.modules[__name__], name, value)
        return value

    def __dir__() -> list[str]:
        return __all__
