"""The benchmark's data, and how a process is measured."""

import logging
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from steps_py import resources
from steps_py.corpora import speechocean762
from steps_py.engines.kaldi_shell import Workspace, kaldi_environment
from steps_py.errors import StepsError
from steps_py.frontend.signals import resampled
from steps_py.io.datadir import DataDir
from steps_py.io.text import read_transcripts, write_table
from steps_py.study.scoring import score_utterances

log = logging.getLogger(__name__)

RATE = 8000
TRAIN, TEST = "data/men", "data/child_dev"
CONFIG = f"--config={resources.SHARE / 'conf/benchmark.conf'}"
OURS = (sys.executable, "-m", "steps_py")
# A child starts with its parent's peak memory, so a small parent does the measuring.
_METER = """
import os, resource, sys
status = os.spawnvp(os.P_WAIT, sys.argv[2], sys.argv[2:])
open(sys.argv[1], "w").write(str(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss))
sys.exit(bool(status))
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float  # of the largest process

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, max(self.megabytes, other.megabytes))


class Bench:
    """A recipe directory in which both sides run."""

    def __init__(self, path: Path, logs: Path, cores: int) -> None:
        self.path, self.cores = Workspace(path, logs).path, cores
        self._log, self.jobs = logs / "commands.log", ("--nj", str(cores))
        self._log.write_text("")

    def prepare(self, corpus: Path) -> None:
        """The protocol's two sets as 8 kHz WAV, with features; and wav.scp, which lists both."""
        speechocean762.prepare(corpus, self.path / "data")
        (self.path / "wav").mkdir()
        everything: dict[str, Path] = {}
        for name in (TRAIN, TEST):
            data = DataDir(self.path / name)
            paths: dict[str, Path] = {}
            for key, audio in data.sources().read(data.utt2spk):
                paths[key] = self.path / f"wav/{len(everything) + len(paths)}.wav"
                samples = np.clip(resampled(audio, audio.rate, RATE)[:].round(), -32768, 32767)
                soundfile.write(paths[key], samples.astype(np.int16), RATE)
            write_table(data.path / "wav.scp", paths)
            everything |= paths
            self.features(name)
        write_table(self.path / "wav.scp", everything)
        self.run(*OURS, "prepare-lang", "--engine=embedded", "data/local/lexicon.txt", "lang")
        self.warm_up()

    def run(self, *command: object, cores: int = 0) -> Cost:
        words, allowed = list(map(str, command)), sorted(os.sched_getaffinity(0))[: cores or self.cores]
        with open(self._log, "a") as output:
            print("$", shlex.join(words), file=output, flush=True)
            started = time.perf_counter()
            done = subprocess.run(
                [sys.executable, "-SI", "-c", _METER, "peak", *words],
                cwd=self.path,
                env=os.environ | kaldi_environment() | {"PWD": str(self.path)},
                stdout=output,
                stderr=output,
                preexec_fn=lambda: os.sched_setaffinity(0, allowed),
            )
            seconds = time.perf_counter() - started
        if done.returncode:
            raise StepsError(f"{shlex.join(words)} failed; see {self._log}")
        return Cost(seconds, int((self.path / "peak").read_text()) / 1024)

    def quickest(self, *command: object) -> Cost:
        """The best of three on one core, for a job that takes a second or so."""
        return min((self.run(*command, cores=1) for _ in range(3)), key=lambda cost: cost.seconds)

    def embedded(self, command: str, *arguments: object) -> Cost:
        return self.run(*OURS, command, "--engine=embedded", *self.jobs, *arguments)

    def features(self, data: str) -> Cost:
        return self.run(*OURS, "make-feats", CONFIG, *self.jobs, data) + self.run(*OURS, "compute-cmvn", data)

    def train(self, data: str, out: str) -> Cost:
        """Monophones, their alignment, and triphones in `out`."""
        tied = "--model=tri", "--leaves=800", "--gaussians=8000", f"--alignments={out}_ali"
        return (
            self.embedded("train", data, "lang", f"{out}_mono")
            + self.embedded("align", data, "lang", f"{out}_mono", f"{out}_ali")
            + self.embedded("train", *tied, data, "lang", out)
        )

    def warm_up(self) -> None:
        """Compile the kernels, which happens once after installing."""
        flags = "--speakers=2", "--utterances=6", "--test=children", "--systems=vtln+fmllr vtln+cmdt"
        self.run(*OURS, "run", "synthetic_digits", "--engine=embedded", "--stop-stage=3", *flags)

    def graph(self, model: str, engine: str) -> None:
        flags = f"--engine={engine}", f"--grammar={TEST}/lm.arpa"
        self.run(*OURS, "make-graph", *flags, "lang", model, f"{model}/graph")

    def wer(self, hypotheses: dict[str, list[str]] | str) -> float:
        found = read_transcripts(self.path / hypotheses) if isinstance(hypotheses, str) else hypotheses
        counts = score_utterances(read_transcripts(self.path / TEST / "text"), found).counts
        return float(100 * counts[:, 1:].sum() / counts[:, 0].sum())


def total(costs: Sequence[Cost]) -> Cost:
    return sum(costs, Cost(0, 0))
