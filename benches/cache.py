"""Keeps what is slow to make, such as a compiled peer, for as long as all that it was made from stays the same."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from commands import WORK


def cached(name: str, ingredients: list[str | Path], make: Callable[[Path], Any]) -> tuple[Path, Any]:
    """Gives the folder NAME, which `make` fills, and the JSON value that `make` gave.

    A file among the ingredients counts by its contents, so that several checkouts can share the folder.
    """
    folder = WORK / name
    note = folder / "made.json"
    texts = [each.read_text(encoding="utf-8") if isinstance(each, Path) else each for each in ingredients]
    digest = hashlib.sha256(json.dumps(texts).encode()).hexdigest()
    if not note.exists() or json.loads(note.read_text())["digest"] != digest:
        # Should `make` be interrupted, the folder must not pass for what it held before.
        note.unlink(missing_ok=True)
        folder.mkdir(parents=True, exist_ok=True)
        note.write_text(json.dumps({"digest": digest, "value": make(folder)}))
    return folder, json.loads(note.read_text())["value"]
