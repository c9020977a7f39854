"""Makes Brian2's NumPy target solve its cables in extended precision, by its own code and otherwise unchanged.

Brian2 gives a `Soma` an axial conductance that is about a million times its membrane's, and then subtracts it again. In double
precision that costs six digits in every step. The three more digits of `longdouble` on x86 leave enough to compare at 1e-8.
"""

from typing import Any

import brian2
import numpy as np
from brian2.codegen.runtime.numpy_rt import NumpyCodeObject
from brian2.core.variables import ArrayVariable
from brian2.spatialneuron.spatialneuron import SpatialStateUpdater
from scipy import linalg

REFINEMENTS = 2


def solve_banded(bands: tuple[int, int], matrix: Any, right: Any, **_: Any) -> Any:
    """LAPACK has no extended precision, so its solution is refined with residuals that have it."""
    solution = np.zeros_like(right)
    for _round in range(1 + REFINEMENTS):
        residual = right - matrix[1] * solution
        residual[:-1] -= matrix[0, 1:] * solution[1:]
        residual[1:] -= matrix[2, :-1] * solution[:-1]
        solution += linalg.solve_banded(bands, matrix.astype(float), residual.astype(float))
    return solution


def extend_cables() -> None:
    plain_init, plain_compile = SpatialStateUpdater.__init__, NumpyCodeObject.compile_block

    def init(updater: Any, group: Any, *more: Any, **named: Any) -> None:
        plain_init(updater, group, *more, **named)
        arrays = brian2.get_device().arrays
        # The solver's own arrays are those whose names start with an underscore.
        for name, variable in [*updater.variables.items(), *group.variables.items()]:
            if name.startswith("_") and type(variable) is ArrayVariable and arrays[variable].dtype == float:
                arrays[variable] = arrays[variable].astype(np.longdouble)

    def compile_block(code_object: Any, block: str) -> Any:
        if code_object.template_name != "spatialstateupdate" or block != "run":
            return plain_compile(code_object, block)
        code_object.namespace["_extended"] = np.longdouble
        code = code_object.code.run.strip().replace("from scipy.linalg import", f"from {__name__} import")
        code = code.replace("zeros((3,N))", "zeros((3,N), _extended)")
        return compile(code.replace("_b=-(", "_b=-_extended(1)*("), "(string)", "exec")

    SpatialStateUpdater.__init__, NumpyCodeObject.compile_block = init, compile_block
