"""Draws each simulator's best time for each network, as horizontal bars on a logarithmic axis, in SVG."""

import math
from dataclasses import dataclass
from html import escape

from commands import BenchmarkError
from markdown import figure
from records import Comparison
from simulators import TITLES

# Okabe and Ito's colours. Every bar is also named, so nothing depends on telling them apart.
COLOURS = {"exprun": "#0072b2", "brian2": "#e69f00", "nest": "#cc79a7"}
INK, FAINT, GRID = "#1a1a1a", "#595959", "#e2e2e2"
WIDTH, MARGIN = 760, 16
# The bars lie between these, with their names to the left, and their values and ratios to the right.
LEFT, RIGHT = 156, 610
TOP, HEADING, ROW, BAR, GAP = 82, 19, 17, 13, 9


@dataclass(frozen=True)
class Axis:
    """From one power of ten to another."""

    first: int
    last: int

    def x(self, value: float) -> float:
        return LEFT + (RIGHT - LEFT) * (math.log10(value) - self.first) / (self.last - self.first)


def text(x: float, y: float, words: str, anchor: str = "start", colour: str = INK, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="{colour}"{style}>{escape(words)}</text>'


def rectangle(x: float, y: float, width: float, height: float, colour: str) -> str:
    return f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" fill="{colour}"/>'


def simulators_of(comparison: Comparison) -> list[str]:
    tried = {each.simulator for each in comparison.series if each.repeats or each.failure}
    return [simulator for simulator in TITLES if simulator in tried]


def bar(comparison: Comparison, simulator: str, axis: Axis, top: float) -> list[str]:
    best, baseline = comparison.best(), top + BAR - 2
    if simulator not in best:
        return [
            text(LEFT - 8, baseline, TITLES[simulator], "end", FAINT),
            text(LEFT + 6, baseline, "failed", colour=FAINT),
        ]
    threads, time = best[simulator]
    shapes = [
        text(LEFT - 8, baseline, f"{TITLES[simulator]}, {threads} thread{'s' if threads > 1 else ''}", "end", FAINT),
        rectangle(LEFT, top, axis.x(time) - LEFT, BAR, COLOURS[simulator]),
        text(axis.x(time) + 5, baseline, figure(time)),
    ]
    if simulator != "exprun" and "exprun" in best:
        ratio = time / best["exprun"][1]
        words = f"{ratio:,.0f}×" if ratio >= 9.95 else f"{ratio:.1f}×"
        shapes.append(text(WIDTH - MARGIN, baseline, words, "end", style=' font-weight="bold"'))
    return shapes


def group(comparison: Comparison, axis: Axis, top: float) -> list[str]:
    simulators, bars_top = simulators_of(comparison), top + HEADING
    # The grid stops at each heading, which would otherwise be struck through.
    shapes = [
        rectangle(axis.x(10.0**power) - 0.5, bars_top - 2, 1, ROW * len(simulators), GRID)
        for power in range(axis.first, axis.last + 1)
    ]
    shapes.append(text(MARGIN, top + 12, comparison.network.title, style=' font-weight="bold"'))
    for row, simulator in enumerate(simulators):
        shapes += bar(comparison, simulator, axis, bars_top + ROW * row)
    return shapes


def tick_labels(axis: Axis, y: float) -> list[str]:
    values = [10.0**power for power in range(axis.first, axis.last + 1)]
    return [text(axis.x(value), y, f"{value:,g}", "middle", FAINT) for value in values]


def draw(comparisons: list[Comparison]) -> str:
    drawn = [comparison for comparison in comparisons if comparison.best()]
    times = [time for comparison in drawn for _, time in comparison.best().values()]
    if not times:
        raise BenchmarkError("there are no measurements to draw")
    # A little below the least time, so that its bar has some length.
    axis = Axis(math.floor(math.log10(min(times) / 1.5)), math.ceil(math.log10(max(times))))
    title = "Wall seconds per biological second (shorter is faster)"
    machines = "; ".join(dict.fromkeys(comparison.machine for comparison in drawn))
    shapes = [
        text(MARGIN, 27, title, style=' font-size="16" font-weight="bold"'),
        text(MARGIN, 46, f"Medians at each simulator's best thread count. {machines}.", colour=FAINT),
        text(WIDTH - MARGIN, TOP - 8, "Time ÷ exprun's", "end", FAINT),
        *tick_labels(axis, TOP - 8),
    ]
    top = TOP
    for comparison in drawn:
        shapes += group(comparison, axis, top)
        top += HEADING + ROW * len(simulators_of(comparison)) + GAP
    shapes += tick_labels(axis, top + 6)
    shapes.append(text((LEFT + RIGHT) / 2, top + 25, "Wall s per biological s, on a logarithmic axis", "middle", FAINT))
    height = top + 25 + MARGIN
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}"'
        ' role="img" font-family="Helvetica, Arial, DejaVu Sans, sans-serif" font-size="12">'
    )
    return "\n".join([opening, f"<title>{title}</title>", rectangle(0, 0, WIDTH, height, "#fff"), *shapes, "</svg>\n"])
