"""Running Kaldi's binaries and scripts."""

import logging
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from steps_py import resources
from steps_py.errors import StepsError, failure_cause
from steps_py.io.atomic import in_scratch, lasting_log, scratch_dir, write_text

log = logging.getLogger(__name__)


def kaldi_environment() -> dict[str, str]:
    """Return the environment variables that Kaldi's programs and scripts run with."""
    # Kaldi's scripts call `python`, which a system may lack but our own environment has.
    path = os.pathsep.join(
        [*resources.kaldi_path(), os.environ.get("PATH", ""), str(Path(sys.executable).parent)]
    )
    return {
        "KALDI_ROOT": str(resources.kaldi_root()),
        "PATH": path,
        "LC_ALL": "C",
        "OPENBLAS_NUM_THREADS": "1",
    }


def run_binary(command: Sequence[str], cwd: Path, stdin: Iterable[bytes] = (), tolerate: str = "") -> None:
    """Feed a binary from memory. A failure whose messages contain `tolerate` is not an error."""
    with open(cwd / "stderr", "w+", errors="replace") as stderr:
        process = subprocess.Popen(
            command,
            cwd=cwd,
            env=os.environ | kaldi_environment(),
            stdin=subprocess.PIPE,
            stdout=stderr,
            stderr=stderr,
        )
        assert process.stdin
        try:
            with suppress(BrokenPipeError), process.stdin:
                process.stdin.writelines(stdin)
        finally:
            process.wait()
        stderr.seek(0)
        said = stderr.read()
    log.info("%s", "\n".join(line for line in said.splitlines() if not line.startswith("LOG")))
    if process.returncode and not (tolerate and tolerate in said):
        errors = [line for line in said.splitlines() if "ERROR" in line or "ASSERT" in line]
        cause = errors[0] if errors else failure_cause(said, process.returncode)
        raise StepsError(f"{command[0]} failed: {cause}")


class Workspace:
    """A throwaway recipe directory. Kaldi's scripts quote no paths, so they see only short links."""

    def __init__(self, path: Path, logs: Path) -> None:
        self.path = path
        self.logs = logs.absolute()
        self.out = path / "out"
        self.logs.mkdir(parents=True, exist_ok=True)
        self.out.mkdir()
        self.link("steps", resources.kaldi_scripts() / "steps")
        self.link("utils", resources.kaldi_scripts() / "utils")
        if Path("conf").is_dir():
            self.link("conf", Path("conf"))  # queue.pl and slurm.pl look for their settings there
        exports = (f"export {name}={shlex.quote(value)}\n" for name, value in kaldi_environment().items())
        write_text(path / "path.sh", "".join(exports))

    def link(self, name: str, target: Path) -> str:
        """Make `name` a link to `target`, and return the name."""
        (self.path / name).symlink_to(target.resolve())
        return name

    def run(self, script: str, *arguments: object) -> None:
        """Run a script such as steps/train_mono.sh, and keep its logs. An error quotes their end."""
        transcript = self.logs / f"{Path(script).stem}.log"
        with open(transcript, "w") as output:
            command = [script, *map(str, arguments)]
            environment = os.environ | kaldi_environment() | {"PWD": str(self.path)}
            done = subprocess.run(command, cwd=self.path, env=environment, stdout=output, stderr=output)
        if (self.out / "log").is_dir():
            shutil.copytree(self.out / "log", self.logs, dirs_exist_ok=True)
        if done.returncode:
            tail = "\n".join(transcript.read_text(errors="replace").splitlines()[-6:])
            tail = tail if in_scratch(self.logs) else tail.replace("out/log", str(self.logs))
            raise StepsError(f"{script} failed; its log is {lasting_log(transcript)}:\n{tail}")

    def collect(self, staging: Path, *patterns: str) -> None:
        """Copy to `staging` the files of `out` that match the glob patterns."""
        for path in [path for pattern in patterns for path in self.out.glob(pattern) if path.is_file()]:
            target = staging / path.relative_to(self.out)
            target.parent.mkdir(exist_ok=True)
            shutil.copyfile(path, target)


@contextmanager
def workspace(logs: Path) -> Iterator[Workspace]:
    """Yield a workspace beside the log directory, and remove it afterwards."""
    with scratch_dir(logs.parent) as path:
        yield Workspace(path, logs)
