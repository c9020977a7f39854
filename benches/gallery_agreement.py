"""Judges whether exprun's snapshots of a script agree with Brian2's."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

Snapshots = list[dict[str, Any]]

TOLERANCE = 1e-8
# Once a nudge of the last digit has grown to this, the model is too sensitive for any two programs to agree on.
SENSITIVE = 1e-10
# The chance that a script which agrees is said to differ, if its statistics are normally distributed.
FALSE_ALARMS = 1e-4


def differences(ours: Snapshots, theirs: Snapshots) -> list[tuple[float, str]]:
    """For each snapshot, the largest difference and its variable. It is relative to the most that Brian2 ever has there."""
    scales: dict[str, float] = {}
    for snapshot in theirs:
        for name, values in snapshot["values"].items():
            scales[name] = max(
                scales.get(name, 1e-300), np.abs(values[np.isfinite(values)].astype(float)).max(initial=0)
            )
    return [
        max(((difference(own, other, name) / scales[name], name) for name in other["values"]), default=(0, ""))
        for own, other in zip(ours, theirs)
    ]


def difference(own: dict[str, Any], other: dict[str, Any], name: str) -> float:
    if own["sizes"].get(name) != other["sizes"][name] or own["steps"] != other["steps"]:
        return np.inf
    first, second = own["values"][name], other["values"][name]
    unequal = (first != second) & ~(np.isnan(first) & np.isnan(second))
    if unequal.any() and (second.dtype.kind != "f" or name.endswith(".t")):
        return np.inf
    return float(np.nan_to_num(np.abs(first[unequal].astype(float) - second[unequal]), nan=np.inf).max(initial=0))


def count_within(found: list[tuple[float, str]], tolerance: float) -> int:
    return next((place for place, (size, _) in enumerate(found) if size > tolerance), len(found))


def has_action(snapshots: Snapshots, whole: Snapshots) -> bool:
    """Whether some variable has changed, and whether there has been a spike, if Brian2 ever notes one."""

    def has_spikes(some: Snapshots) -> bool:
        return any(
            size
            for it in some
            for name, size in it["sizes"].items()
            if name.startswith("SpikeMonitor") and name[-2:] == ".t"
        )

    return any(it["has_changed"] for it in snapshots) and has_spikes(snapshots) == has_spikes(whole)


def statistics(snapshots: Snapshots) -> Iterator[tuple[str, float]]:
    for place, snapshot in enumerate(snapshots):
        for name, values in snapshot["values"].items():
            yield f"the length of {name} in snapshot {place}", snapshot["sizes"][name]
            if len(values):
                yield f"the mean of {name} in snapshot {place}", float(np.mean(values))
                # Equal values have no spread, whatever rounding makes of their mean.
                yield f"the spread of {name} in snapshot {place}", float(np.std(values)) * (values != values[0]).any()


def statistical_difference(ours: list[Snapshots], theirs: list[Snapshots]) -> str | None:
    """Names the statistic that differs most by Student's t-test across seeds, if that is more than chance explains."""
    tables = [dict(statistics(each)) for each in ours + theirs]
    names = [name for name in tables[0] if all(name in table for table in tables)]
    values = np.array([[table[name] for name in names] for table in tables])
    own, other = values[: len(ours)], values[len(ours) :]
    freedom, gap = len(values) - 2, np.abs(own.mean(0) - other.mean(0))
    error = np.sqrt((len(own) * own.var(0) + len(other) * other.var(0)) / freedom * (1 / len(own) + 1 / len(other)))
    # What no random number reaches has no spread, and must agree to the tolerance.
    scores = np.nan_to_num(gap / (error + TOLERANCE * np.abs(values).max(0) + 1e-300))
    scores[np.isnan(own).all(0) != np.isnan(other).all(0)] = np.inf
    worst = int(np.argmax(scores))
    if 2 * stats.t.sf(scores[worst], freedom) * len(names) > FALSE_ALARMS:
        return None
    return f"{names[worst]} is {own[:, worst].mean():.6g}, and {other[:, worst].mean():.6g} in Brian2"
