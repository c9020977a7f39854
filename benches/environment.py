"""Installs the peers. The newest Brian2 needs a newer Python than many systems have, so that comes from conda-forge."""

import shutil
import sys
from pathlib import Path

from cache import cached
from commands import BENCHES, WORK, run

PYTHON_VERSION = "3.13"
PYTHON = WORK / "environment" / "prefix" / "bin" / "python"
REQUIREMENTS = BENCHES / "requirements.txt"


def install(folder: Path) -> None:
    prefix = folder / "prefix"
    print(f"installing Python {PYTHON_VERSION}, Brian2 and NEST into {prefix}", file=sys.stderr)
    shutil.rmtree(prefix, ignore_errors=True)
    channel = ["--override-channels", "--channel", "conda-forge"]
    run(["micromamba", "create", "--quiet", "--yes", "--prefix", prefix, *channel, f"python={PYTHON_VERSION}", "pip"])
    quietly = ["--quiet", "--disable-pip-version-check", "--root-user-action=ignore"]
    run([PYTHON, "-m", "pip", "install", *quietly, "--requirement", REQUIREMENTS])


def install_peers() -> None:
    cached("environment", [PYTHON_VERSION, REQUIREMENTS], install)
