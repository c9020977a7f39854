"""A result's recordings as Neo's objects, by the spans in its manifest."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from exprun._arrays import ranks
from exprun._errors import Error

try:
    import neo
    import quantities
except ImportError as error:
    raise ImportError("`to_neo` needs Neo: pip install neo") from error

if TYPE_CHECKING:
    from exprun._result import Result

Span = dict[str, Any]

# The columns that say whose value a row holds.
OWNERS = ("population", "neuron", "pre_population", "pre", "post_population", "post", "element")
# Those of exprun's units that the package `quantities` spells otherwise or lacks.
SPELLINGS = {
    "Ω": "ohm",
    "kohm": "(1e3*ohm)",
    "Mohm": "(1e6*ohm)",
    "Gohm": "(1e9*ohm)",
    "nV": "(1e-9*V)",
    "fA": "(1e-15*A)",
    "fS": "(1e-15*S)",
    "mHz": "(1e-3*Hz)",
    "nC": "(1e-9*C)",
    "pC": "(1e-12*C)",
    "fC": "(1e-15*C)",
    "nM": "(1e-9*M)",
    "nmol": "(1e-9*mol)",
    "pmol": "(1e-12*mol)",
    "fmol": "(1e-15*mol)",
}


def block(result: "Result") -> neo.Block:
    manifest = result.manifest
    spans: list[Span] | None = manifest.get("spans")
    tables = {name: result[name] for name in {"spikes", *(span["table"] for span in spans or [])}}
    covered = dict.fromkeys(tables, 0)
    for span in spans or []:
        covered[span["table"]] += span["rows"]["end"] - span["rows"]["start"]
    if spans is None or any(covered[name] != table.num_rows for name, table in tables.items()):
        raise Error(
            "an earlier version began this run, and did not note when its recordings were in force\n"
            "  help: run it again, or build Neo's objects from its tables"
        )
    made = neo.Block(name=manifest["experiment"], description=manifest["description"] or None)
    for own in by_segment(spans):
        labels = own[0]["labels"]
        name = ", ".join(f"{name} = {value}" for name, value in labels.items()) or manifest["experiment"]
        segment = neo.Segment(name=name, index=len(made.segments))
        segment.annotations.update(labels)
        for span in own:
            rows = tables[span["table"]][span["rows"]["start"] : span["rows"]["end"]]
            if span["table"] == "spikes":
                segment.spiketrains.extend(list(spike_trains(span, rows)))
            elif "interval_s" not in span:
                segment.irregularlysampledsignals.extend(list(values_at_events(span, rows)))
            elif rows.num_rows:
                segment.analogsignals.append(signal(span, rows))
        made.segments.append(segment)
    return made


def by_segment(spans: list[Span]) -> list[list[Span]]:
    """Spans share a segment if they have one course of time. A branch that is run again begins a new one."""
    segments: list[list[Span]] = []
    latest: dict[str, tuple[list[Span], dict[str, float]]] = {}
    for span in spans:
        key = repr((span["point"], span["labels"]))
        if key not in latest or span["start_s"] < latest[key][1].get(span["table"], -np.inf):
            segments.append([])
            latest[key] = (segments[-1], {})
        segment, stops = latest[key]
        segment.append(span)
        stops[span["table"]] = span["stop_s"]
    return segments


def by_neuron(span: Span, rows: pa.Table) -> Iterator[tuple[str, int, NDArray[np.intp]]]:
    """Each neuron that was watched, with the numbers of its rows."""
    neurons = rows["neuron"].to_numpy()
    for population, ranges in span.get("neurons", {}).items():
        own = np.flatnonzero(rows["population"].to_numpy() == population)
        own = own[np.argsort(neurons[own], kind="stable")]
        in_order = neurons[own]
        for part in ranges.split():
            first, _, end = part.partition("..")
            indices = np.arange(int(first), int(end) if end else int(first) + 1)
            starts, stops = np.searchsorted(in_order, indices), np.searchsorted(in_order, indices, side="right")
            for index, start, stop in zip(indices.tolist(), starts, stops, strict=True):
                yield population, index, own[start:stop]


def spike_trains(span: Span, rows: pa.Table) -> Iterator[neo.SpikeTrain]:
    times = rows["t"].to_numpy()
    for population, index, own in by_neuron(span, rows):
        yield neo.SpikeTrain(
            times[own],
            units="s",
            t_start=span["start_s"],
            t_stop=span["stop_s"],
            name=f"{population}[{index}]",
            population=population,
            neuron=index,
        )


def values_at_events(span: Span, rows: pa.Table) -> Iterator[neo.IrregularlySampledSignal]:
    times, (values, unit) = rows["t"].to_numpy(), values_of(rows)
    for population, index, own in by_neuron(span, rows):
        yield neo.IrregularlySampledSignal(
            times[own],
            values[own, np.newaxis],
            units=unit,
            time_units="s",
            name=f"{span['table']} of {population}[{index}]",
            population=population,
            neuron=index,
        )


def signal(span: Span, rows: pa.Table) -> neo.AnalogSignal:
    """Time runs down, and each owner has a channel. One that a sample leaves out, as a `where` may, is NaN there."""
    times, (values, unit) = rows["t"].to_numpy(), values_of(rows)
    samples = np.rint((times - times[0]) / span["interval_s"]).astype(np.intp)
    owners = {name: rows[name].to_numpy() for name in OWNERS if name in rows.schema.names and not rows[name].null_count}
    # Two synapses may join the same neurons, so a row's rank among its twins counts too.
    channels = codes(list(owners.values()) or [np.zeros(len(times), np.intp)])
    channels = codes([channels, ranks(codes([samples, channels]))])
    matrix = np.full((samples[-1] + 1, channels.max() + 1), np.nan)
    matrix[samples, channels] = values
    first_rows = np.unique(channels, return_index=True)[1]
    return neo.AnalogSignal(
        matrix,
        units=unit,
        t_start=times[0] * quantities.s,
        sampling_period=span["interval_s"] * quantities.s,
        name=span["table"],
        array_annotations={name: np.array(column[first_rows].tolist()) for name, column in owners.items()},
    )


def codes(columns: list[NDArray[Any]]) -> NDArray[np.intp]:
    """Numbers the distinct rows of some columns in the order in which they first appear."""
    joined = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        own = pa.array(column).dictionary_encode().indices.to_numpy().astype(np.intp)
        joined = pa.array(joined * (own.max() + 1) + own).dictionary_encode().indices.to_numpy().astype(np.intp)
    return joined


def values_of(rows: pa.Table) -> tuple[NDArray[np.float64], quantities.Quantity]:
    """The values, and a unit that Neo takes. One that is a multiple of such a unit goes into the values."""
    symbol = rows.schema.field("value").metadata[b"unit"].decode().replace("µ", "u").replace("μ", "u")
    symbol = re.sub(r"(?<=[kMG])Ω", "ohm", symbol)
    spelt = re.sub(r"[^\W\d]+", lambda name: SPELLINGS.get(name[0], name[0]), symbol).replace("^", "**")
    unit = quantities.Quantity(1.0, "dimensionless") * quantities.registry.unit_registry[spelt]
    return rows["value"].to_numpy() * float(unit.magnitude), unit.units
