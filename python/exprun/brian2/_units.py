"""Writes Brian2's quantities as an `.exp` file does."""

import math
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import Any

import brian2
import numpy as np
from numpy.typing import NDArray

from exprun.brian2._refusal import refusal

Dimension = Any

PREFIXES = {"G": 9, "M": 6, "k": 3, "c": -2, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15}
# Each of exprun's units in SI, with Brian2's name for it and the prefixes that exprun knows.
FAMILIES = [
    ("s", "second", "mun"),
    ("V", "volt", "mun"),
    ("A", "amp", "munpf"),
    ("S", "siemens", "munpf"),
    ("F", "farad", "munpf"),
    ("mol", "mole", "munpf"),
    ("Hz", "hertz", "kM"),
    ("ohm", "ohm", "kMG"),
    ("m", "metre", "cmun"),
    ("kelvin", "kelvin", ""),
    ("coulomb", "coulomb", ""),
]
# By dimension, each unit's symbol and its size as a power of ten, from the largest down.
UNITS: dict[Dimension, list[tuple[str, int]]] = {
    getattr(brian2, name).dim: sorted(
        [(symbol, 0), *((prefix + symbol, PREFIXES[prefix]) for prefix in prefixes)], key=lambda unit: -unit[1]
    )
    for symbol, name, prefixes in FAMILIES
} | {brian2.mmolar.dim: [("mM", 0), ("uM", -3), ("nM", -6)]}
SYMBOLS = {symbol for units in UNITS.values() for symbol, _ in units} | {"second", "molar", "min", "h"}
TIME = brian2.second.dim
PLAIN = brian2.get_dimensions(1)
# The units that exprun computes in, each with its size as a power of ten.
HELD = {
    dim: next(unit for unit in units if unit[0] == symbol)
    for dim, units in UNITS.items()
    for symbol in {"ms", "mV", "pA", "nS", "pF"} & {unit[0] for unit in units}
}


def held(values: Any, dim: Dimension) -> tuple[NDArray[Any], str]:
    """Values in SI as exprun will hold them, and their unit.

    Brian2's `-52*mV` is not quite -52 mV, but it equals itself wherever it stands. So a value that is within rounding of a short
    decimal becomes that decimal, whether it is a constant of the code or an entry of an array.
    """
    if dim not in HELD:
        return np.asarray(values), one(dim)
    symbol, power = HELD[dim]
    with np.errstate(invalid="ignore", over="ignore"):
        scaled = np.asarray(values, np.float64) * 10.0**-power
        short = np.round(scaled, 9)
        return np.where(abs(short - scaled) <= 1e-15 * abs(scaled), short, scaled), f"1 {symbol}"


def number(value: float) -> str:
    """With all its digits."""
    if math.isnan(value):
        return "(0 / 0)"
    return str(int(value)) if abs(value) < 1e15 and value == int(value) else repr(float(value))


def quantity(value: float, dim: Dimension) -> str:
    """A value in SI, in the unit that suits its size. It is a product if its unit is."""
    if dim is PLAIN:
        return number(value)
    first, *others = factors(dim)
    if not math.isfinite(value):
        return f"{number(value)} * {one(dim)}"
    if first in UNITS:
        units = [unit for unit in UNITS[first] if unit[0] != "cm"]
        fitting = (unit for unit in units if abs(value) >= 0.09999 * 10.0 ** unit[1])
        symbol, power = next(fitting, units[-1] if value else next(unit for unit in units if unit[1] == 0))
        # Moving the decimal point keeps a short number short, as multiplying would not.
        exact = (
            Decimal(repr(float(held(value, dim)[0]))).scaleb(HELD[dim][1]) if dim in HELD else Decimal(f"{value:.14e}")
        )
        head = f"{number(float(exact.scaleb(-power)))} {symbol}"
    else:
        head = f"{number(float(f'{value:.14e}'))} {first}"
    return head + "".join(f" * 1 {other}" for other in others)


def one(dim: Dimension) -> str:
    """The SI unit, in a form that no name of a model can hide."""
    spelt = [si_symbol(factor) if factor in UNITS else factor for factor in factors(dim)]
    return " * ".join(f"1 {factor}" for factor in spelt) or "1"


def si_symbol(dim: Dimension) -> str:
    return next(symbol for symbol, power in UNITS[dim] if power == 0)


def symbol_of(value: float, dim: Dimension) -> str | None:
    """The name of the unit with this size, unless there is none or it is a single letter, which a variable may hide."""
    found = (symbol for symbol, power in UNITS.get(dim, []) if math.isclose(value, 10.0**power, rel_tol=1e-14))
    symbol = next(found, "")
    return "second" if symbol == "s" else symbol if len(symbol) > 1 else None


@cache
def factors(dim: Dimension) -> list[Any]:
    """A dimension that has a unit of its own, if one helps, and then powers of base units as texts."""
    if dim is PLAIN or dim in UNITS:
        return [] if dim is PLAIN else [dim]
    options = [powers(dim), *([named, *powers(dim / named)] for named in UNITS)]
    return min(options, key=len)


def powers(dim: Dimension) -> list[str]:
    length, mass, time, current, temperature, amount, luminosity = dim._dims
    if luminosity:
        raise refusal("the candela")
    # exprun counts in volts where Brian2 counts in kilograms, and a kilogram is V A s^3 / m^2.
    exponents = {"V": mass, "A": current + mass, "mol": amount, "kelvin": temperature}
    exponents |= {"m": length - 2 * mass, "s": time + 3 * mass}
    exact = {symbol: Fraction(power).limit_denominator(1000) for symbol, power in exponents.items()}
    return [symbol if power == 1 else f"{symbol}^{number(float(power))}" for symbol, power in exact.items() if power]
