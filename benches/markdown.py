"""Writes numbers and tables as Markdown."""

UNKNOWN = "–"


def figure(value: float) -> str:
    """Three significant digits, and no exponent for large values."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def percent(share: float | None) -> str:
    return UNKNOWN if share is None else f"{100 * share:.1f}"


def rate_list(rates: dict[str, float]) -> str:
    return ", ".join(f"{rate:.4g}" for rate in rates.values())


def table(header: list[str], rows: list[list[str]]) -> str:
    """Short rows are filled up."""
    rows = [row + [UNKNOWN] * (len(header) - len(row)) for row in rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
