"""The tables of a run, whether they are in memory or in a results folder."""

import difflib
import html
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import pyarrow as pa

from exprun._errors import Error, warn

if TYPE_CHECKING:
    import neo

NEWEST_FORMAT = 1


class Source(Protocol):
    def names(self) -> list[str]: ...
    def table(self, name: str) -> pa.Table: ...
    def passed(self) -> bool: ...
    def manifest(self) -> str: ...
    def report(self) -> str | None: ...


class Result:
    """What a run has made. `result[NAME]` is a `pyarrow.Table`, with each column's unit in its field's metadata."""

    __module__ = "exprun"

    def __init__(self, source: Source) -> None:
        self._source = source

    @property
    def tables(self) -> list[str]:
        """The names of all its tables."""
        return self._source.names()

    @property
    def passed(self) -> bool:
        """Whether every `expect` held."""
        return self._source.passed()

    @cached_property
    def manifest(self) -> dict[str, Any]:
        """What ran, and from which inputs, as in `manifest.json`."""
        manifest: dict[str, Any] = json.loads(self._source.manifest())
        return manifest

    def __getitem__(self, name: str) -> pa.Table:
        if name not in self.tables:
            near = difflib.get_close_matches(str(name), self.tables, n=1)
            hint = f"did you mean `{near[0]}`?" if near else f"it has {', '.join(self.tables)}"
            raise KeyError(f"this result has no table `{name}`; {hint}")
        return self._source.table(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.tables)

    def to_neo(self) -> "neo.Block":
        """Its recordings, with a `neo.Segment` for each point of the sweeps and each branch."""
        from exprun._neo import block

        return block(self)

    def __repr__(self) -> str:
        verdict = "" if self.passed else ", with an `expect` that failed"
        return f"<exprun.Result of {self.manifest['experiment']}{verdict}: {', '.join(self.tables)}>"

    def _repr_html_(self) -> str | None:
        """The report is a whole page, so it gets a frame that keeps its styles from the notebook's."""
        report = self._source.report()
        if report is None:
            return None
        style = "width: 100%; height: 40em; border: none"
        return f'<iframe sandbox srcdoc="{html.escape(report)}" style="{style}"></iframe>'

    def __reduce__(self) -> tuple[type["Result"], tuple[Source]]:
        source = self._source
        if not isinstance(source, Folder):
            source = Copy({name: self[name] for name in self}, self.passed, source.manifest())
        return Result, (source,)


@dataclass
class Copy:
    """A result that has been sent to another process. It has no report."""

    tables: dict[str, pa.Table]
    has_passed: bool
    manifest_text: str

    def names(self) -> list[str]:
        return list(self.tables)

    def table(self, name: str) -> pa.Table:
        return self.tables[name]

    def passed(self) -> bool:
        return self.has_passed

    def manifest(self) -> str:
        return self.manifest_text

    def report(self) -> None:
        return None


class Folder:
    """A results folder. Its tables are read when they are asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        try:
            self.manifest_bytes = (path / "manifest.json").read_bytes()
            self.facts = json.loads(self.manifest_bytes)
            is_readable = self.facts["program"] == "exprun" and self.facts["format"] <= NEWEST_FORMAT
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise Error(
                f"`{path}` holds no results: {error}\n  help: name the folder that has a run's `manifest.json`"
            ) from None
        if not is_readable:
            raise Error(f"`{path}` is not in a format that this exprun knows\n  help: open it with a later version")

    def names(self) -> list[str]:
        return list(self.facts["tables"])

    def table(self, name: str) -> pa.Table:
        import pyarrow.parquet

        file = self.path / f"{name}.parquet"
        try:
            table = pyarrow.parquet.ParquetFile(file).read()
            is_same_run = (self.path / "manifest.json").read_bytes() == self.manifest_bytes
        except (OSError, pa.ArrowException) as error:
            fix = "copy the folder again" if self.facts["status"] == "complete" else "finish the run, with `resume`"
            raise Error(f"cannot read `{file}`: {error}\n  help: {fix}") from None
        if not is_same_run:
            raise Error(f"another run has written to `{self.path}` since it was opened\n  help: open it again")
        return table

    def passed(self) -> bool:
        return bool(self.facts["status"] == "complete" and self.facts["expectations_failed"] == 0)

    def manifest(self) -> str:
        return json.dumps(self.facts)

    def report(self) -> str | None:
        file = self.path / "report.html"
        return file.read_text(encoding="utf-8") if self.facts.get("report") and file.exists() else None


def open(folder: str | os.PathLike[str]) -> Result:
    """The results in a folder, from this or any earlier version of exprun."""
    source = Folder(Path(folder).expanduser())
    if source.facts["status"] != "complete":
        warn([f"the run in `{folder}` is {source.facts['status']}, so its tables may lack rows or be missing"])
    return Result(source)
