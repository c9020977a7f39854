"""Follows the pages that show commands and Python as a reader would, and checks the output that they show.

Usage: docs_in_python.py BINARY

Each page gets an empty folder and one Python namespace, and its fenced blocks are taken in order:

exp NAME.exp  is saved under that name.
console       has `$ exprun ...` lines, each followed by what it prints. A line `...` stands for any lines. A command
              must exit with 1 if an error is shown, and otherwise with 0.
python        is run, and must print the `text` block that follows it, or nothing if none does.
"""

import contextlib
import io
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

DOCS = Path(__file__).resolve().parent.parent / "docs"
PAGES = ["tutorial.md", "brian2.md", "python.md", "reading-results.md"]
FENCED = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    place: str
    language: str
    name: str
    body: str


def blocks_of(page):
    text = (DOCS / page).read_text(encoding="utf-8")
    for found in FENCED.finditer(text):
        line = text.count("\n", 0, found.start()) + 1
        yield Block(f"docs/{page}:{line}", *found.groups())


def compare(place, shown, printed):
    """Ends the test unless the two have the same lines, but for spaces at their ends and the gaps marked `...`."""
    lines = [line.rstrip() for line in shown.splitlines()]
    pattern = "".join(r"(?:.*\n)*" if line == "..." else re.escape(line) + "\n" for line in lines)
    if not re.fullmatch(pattern, "".join(line.rstrip() + "\n" for line in printed.splitlines())):
        sys.exit(f"{place} shows\n{shown}\nbut the output is\n{printed}")


def run_commands(block, binary):
    before, *commands = re.split(r"^\$ ", block.body, flags=re.MULTILINE)
    assert commands and not before, f"{block.place} must start with a command"
    for entry in commands:
        command, _, shown = entry.partition("\n")
        program, *arguments = shlex.split(command)
        assert program == "exprun", f"{block.place} runs {program}"
        done = subprocess.run(
            [binary, *arguments], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8", check=False
        )
        if done.returncode != (1 if "×" in shown else 0):
            sys.exit(f"{block.place}: `{command}` exits with {done.returncode}\n{done.stdout}")
        compare(block.place, shown, done.stdout)


def run_python(block, namespace):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(block.body, block.place, "exec"), namespace)  # noqa: S102
    return printed.getvalue()


def follow(page, binary):
    """Returns how many blocks were run."""
    blocks, namespace, runs = list(blocks_of(page)), {"__name__": "__main__"}, 0
    for block, after in zip(blocks, [*blocks[1:], None]):
        if block.language == "exp" and block.name.endswith(".exp"):
            Path(block.name).write_text(block.body, encoding="utf-8")
        elif block.language == "console":
            run_commands(block, binary)
            runs += 1
        elif block.language == "python":
            shown = after.body if after and after.language == "text" else ""
            compare(block.place, shown, run_python(block, namespace))
            runs += 1
    return runs


def main():
    binary = Path(sys.argv[1]).resolve()
    for page in PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            runs = follow(page, binary)
        assert runs, f"docs/{page} has nothing to run"
        print(f"docs/{page}: {runs} blocks print what the page shows")


if __name__ == "__main__":
    main()
