"""Kaldi's extended file names: a path, `-`, `command |`, `| command` and `path:offset`."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from steps_py.errors import StepsError
from steps_py.io.atomic import atomic_file


def is_command(name: str) -> bool:
    """Return whether an input name is a shell command, which it is if it ends in `|`."""
    return name.rstrip().endswith("|")


def split_offset(name: str) -> tuple[str, int]:
    """Split `path:offset` into the path and the offset in bytes, which is 0 if there is none."""
    match = re.fullmatch(r"(.+):(\d+)", name)
    return (match[1], int(match[2])) if match else (name, 0)


def split_range(name: str) -> tuple[str, str | None]:
    """Split `a.ark:10[0:24]` into `a.ark:10` and `0:24`. The range is None if there is none."""
    match = re.fullmatch(r"(.+)\[([^][]*)\]", name)
    return (match[1], match[2]) if match else (name, None)


def files_named_by(name: str) -> list[Path]:
    """Return the files that an input name reads: itself, or those among the words of a command."""
    try:
        words = shlex.split(name.rstrip()[:-1]) if is_command(name) else [split_offset(name)[0]]
    except ValueError:
        words = name.split()
    return [Path(word) for word in words if os.path.isfile(word)]


def _shell(command: str) -> dict[str, Any]:
    """Return the arguments of `subprocess` that run a command line: in bash, or else the system's shell."""
    return {"args": ["bash", "-c", command]} if shutil.which("bash") else {"args": command, "shell": True}


def _command_output(command: str) -> IO[bytes]:
    # Spooled to disk, so a long recording takes no memory and its segments can be sought.
    spool = tempfile.TemporaryFile()  # noqa: SIM115
    done = subprocess.run(**_shell(command), stdin=subprocess.DEVNULL, stdout=spool, stderr=subprocess.PIPE)
    stderr = done.stderr.decode(errors="replace").strip()[-2000:] or "(nothing)"
    if done.returncode or spool.tell() == 0:
        spool.close()
        outcome = f"failed with status {done.returncode}" if done.returncode else "wrote nothing"
        raise StepsError(f"command '{command.strip()}' {outcome}; its stderr: {stderr}")
    spool.seek(0)
    return spool


def open_input(name: str) -> IO[bytes]:
    """Return a stream at the start of the named input. A command is run to its end first."""
    if is_command(name):
        return _command_output(name.rstrip()[:-1])
    if name == "-":
        return open(sys.stdin.fileno(), "rb", closefd=False)
    path, offset = split_offset(name)
    try:
        stream = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise StepsError(f"{path}: {error.strerror}") from error
    if offset:
        stream.seek(offset)
    return stream


@contextmanager
def open_output(name: str) -> Iterator[IO[bytes]]:
    """Yield a stream to a file (which appears on success), to `-` or to `| command`."""
    if name in ("-", "/dev/stdout"):
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    elif name.lstrip().startswith("|"):
        command = name.lstrip()[1:]
        process = subprocess.Popen(**_shell(command), stdin=subprocess.PIPE)
        assert process.stdin
        delivered = False
        try:
            with suppress(BrokenPipeError), process.stdin:
                yield process.stdin
                process.stdin.flush()
                delivered = True
        finally:
            process.wait()
        if process.returncode or not delivered:
            raise StepsError(f"command '{command.strip()}' stopped reading, with status {process.returncode}")
    else:
        with atomic_file(Path(name)) as stream:
            yield stream


def parse_specifier(specifier: str) -> tuple[set[str], str]:
    """Split a Kaldi specifier into its flags and its name: `ark,t:x` gives ({"ark", "t"}, "x")."""
    head, colon, name = specifier.partition(":")
    flags = {flag.strip() for flag in head.split(",")}
    known = {"ark", "scp", "t", "b", "f", "nf", "p", "np", "s", "ns", "cs", "ncs", "o", "no", "bg"}
    if not colon or not name or not flags <= known or not flags & {"ark", "scp"}:
        raise StepsError(
            f"'{specifier}' is not a Kaldi specifier such as scp:wav.scp, ark:- or ark,scp:a.ark,a.scp"
        )
    return flags, name
