"""Sets out the comparison with the peers, and finds what makes it invalid."""

from statistics import median

from markdown import figure, percent, rate_list, table
from measurements import median_of_known, medians
from networks import SEEDS, Network
from records import Comparison, Series
from simulators import TITLES


def series_row(network: Network, series: Series) -> list[str]:
    variant = series.repeats[0].variant if series.repeats else ""
    title = f"{TITLES[series.simulator]}, {variant}" if variant else TITLES[series.simulator]
    row = [title, str(series.threads), f"{len(series.repeats)}{', failed' if series.failure else ''}"]
    if not series.repeats:
        return row
    each = medians(series.repeats)
    figures = [each.build_s, each.simulate_s / network.biological_s, each.total_s, each.peak_bytes / 2**30]
    return [*row, *map(figure, figures), rate_list(each.rates), percent(each.stolen)]


def network_section(comparison: Comparison) -> str:
    header = ["Simulator", "Threads", "Runs", "Construction (s)", "Wall s per biological s", "Command to result (s)"]
    header += ["Peak memory (GiB)", f"Rates (Hz, within {100 * comparison.network.tolerance:g} %)", "Stolen (%)"]
    rows = [series_row(comparison.network, series) for series in comparison.series]
    mean = f"\nexprun's mean rates over {SEEDS} seeds: {rate_list(comparison.mean_rates)}\n"
    return f"## {comparison.network.title}\n\n{table(header, rows)}\n{mean if comparison.mean_rates else ''}"


def lead_rows(comparison: Comparison) -> list[list[str]]:
    """exprun against the fastest peer, each at its best thread count."""
    best = comparison.best()
    peer = next((simulator for simulator in best if simulator != "exprun"), None)
    if "exprun" not in best or peer is None:
        return []
    times = [f"{figure(best[name][1])} ({TITLES[name]}, {best[name][0]})" for name in ("exprun", peer)]
    return [
        [comparison.network.title, comparison.network.precision, *times, f"{best[peer][1] / best['exprun'][1]:.1f}"]
    ]


def floor_rows(comparison: Comparison) -> list[list[str]]:
    """exprun against the time that merely reading its events' bytes would take."""
    rows = []
    for (_, threads), each in comparison.medians().items():
        readings, work = [reading for reading in comparison.bandwidths if reading.threads == threads], each.workload
        if not readings or work is None or not work.events:
            continue
        bandwidth = median(reading.bytes_per_s for reading in readings)
        floor, taken = work.event_bytes / bandwidth / work.biological_s, each.simulate_s / work.biological_s
        figures = [work.events / work.biological_s / 1e6, work.event_bytes / work.events, bandwidth / 1e9]
        figures += [floor, taken, taken / floor]
        stolen = median_of_known(reading.stolen for reading in readings)
        rows.append([comparison.network.title, str(threads), *map(figure, figures), percent(stolen)])
    return rows


def summary_sections(comparisons: list[Comparison]) -> list[str]:
    leads = ["Network", "Precision", "Wall s per biological s (simulator, threads)", "Fastest peer", "Times as fast"]
    floors = ["Network", "Threads", "Million events per biological s", "Bytes per event", "Read bandwidth (GB/s)"]
    floors += ["Floor (wall s per biological s)", "exprun", "Times the floor", "Stolen while reading (%)"]
    sections = [
        ("Simulation time", leads, [row for each in comparisons for row in lead_rows(each)]),
        ("Against the memory's bandwidth", floors, [row for each in comparisons for row in floor_rows(each)]),
    ]
    return [f"## {title}\n\n{table(header, rows)}\n" for title, header, rows in sections if rows]


def disagreements(comparison: Comparison) -> list[str]:
    network, results = comparison.network, comparison.medians()
    timed = next((each.rates for (simulator, _), each in results.items() if simulator == "exprun"), None)
    ours = comparison.mean_rates or timed
    return [
        f"{network.name}: the {name} rate is {ours[name]:.3f} Hz in exprun but {rate:.3f} Hz in {TITLES[peer]}"
        for (peer, _), theirs in results.items()
        for name, rate in theirs.rates.items()
        # Written this way round so that NaN disagrees.
        if ours is not None and peer != "exprun" and not abs(ours[name] - rate) <= network.tolerance * rate
    ]


def problems(comparison: Comparison) -> list[str]:
    failures = [
        f"{comparison.network.name}: {TITLES[each.simulator]}, threads {each.threads}: {each.failure}"
        for each in comparison.series
        if each.failure
    ]
    return failures + disagreements(comparison)
