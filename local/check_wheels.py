#!/usr/bin/env python3
"""Check that the package installs without a compiler, on each platform and version of Python that we support.

    local/check_wheels.py [extra ...]

An installer takes the newest release of a dependency even if it has to compile it. So the dependencies are
resolved twice for each target, as an installer would and from wheels alone, and the two must agree. It needs
uv (pip install uv), since pip resolves only for the platform that it runs on. Nothing is installed.
"""

import itertools
import os
import subprocess
import sys
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1] / "pyproject.toml"
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
PLATFORMS = {
    "Windows": "x86_64-pc-windows-msvc",
    "macOS": "aarch64-apple-darwin",
    "Linux": "x86_64-manylinux_2_28",
}
OLDEST_MACOS = "14.0"


def resolve(*flags: str) -> set[str]:
    """Return the chosen releases, each as `name==version`."""
    command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "--no-header", "--no-annotate"]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS}
    done = subprocess.run([*command, *flags, PROJECT], capture_output=True, text=True, env=environment)
    if done.returncode:
        raise LookupError(" ".join(done.stderr.split()))
    return set(done.stdout.split())


def problem(python: str, platform: str, extras: list[str]) -> str:
    """Return what keeps one target from installing from wheels, if anything does."""
    flags = [f"--python-version={python}", f"--python-platform={platform}"]
    flags += [f"--extra={extra}" for extra in extras]
    try:
        lacking = resolve(*flags) - resolve(*flags, "--only-binary=:all:")
    except LookupError as error:
        return str(error)
    return f"no wheel of {', '.join(sorted(lacking))}" if lacking else ""


def main() -> int:
    """Print a line for each target, and return 1 if any has a problem."""
    status = 0
    for python, (name, platform) in itertools.product(PYTHONS, PLATFORMS.items()):
        found = problem(python, platform, sys.argv[1:])
        print(f"Python {python}, {name}: {found or 'ok'}", flush=True)
        status |= bool(found)
    return status


if __name__ == "__main__":
    sys.exit(main())
