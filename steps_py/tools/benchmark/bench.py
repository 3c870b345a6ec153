"""The benchmark's data and models, and how a process is measured."""

import os
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from steps_py import resources
from steps_py.corpora import speechocean762
from steps_py.engines.kaldi.shell import Workspace, kaldi_environment
from steps_py.errors import StepsError
from steps_py.frontend.waveform.signals import resampled
from steps_py.io.datadir import DataDir
from steps_py.io.text import read_transcripts, write_table
from steps_py.study.scoring import score_utterances

RATE = 8000
TRAIN = "data/men"
TEST = "data/child_dev"
CONFIG = f"--config={resources.SHARE / 'conf/benchmark.conf'}"
OURS = (sys.executable, "-m", "steps_py")
_REPEAT_SECONDS = 4.0  # a shorter job is run again, up to three times in all
# A child starts with its parent's peak memory, so a small parent does the measuring.
_METER = """
import os, resource, sys
status = os.spawnvp(os.P_WAIT, sys.argv[2], sys.argv[2:])
used = resource.getrusage(resource.RUSAGE_CHILDREN)
open(sys.argv[1], "w").write(f"{used.ru_maxrss} {used.ru_utime + used.ru_stime}")
sys.exit(bool(status))
"""


@dataclass(frozen=True)
class Cost:
    """What a command took: wall time, the peak memory of its largest process, and CPU time in all."""

    seconds: float = 0.0
    megabytes: float = 0.0
    cpu_seconds: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        megabytes = max(self.megabytes, other.megabytes)
        return Cost(self.seconds + other.seconds, megabytes, self.cpu_seconds + other.cpu_seconds)


class Comparison(NamedTuple):
    """One row of a table: a job of ours, and what it is set against."""

    job: str
    against: str
    ours: Cost
    theirs: Cost
    rates: tuple[float, ...] = ()  # our word error rate and theirs, in percent
    oracle_rates: tuple[float, ...] = ()  # the same for the lattices' best paths in hindsight


class Bench:
    """A recipe directory in which both sides run. Every `thinning`-th child speaker is decoded."""

    def __init__(self, path: Path, logs: Path, cores: int, thinning: int) -> None:
        self.path = Workspace(path, logs).path
        self.cores = cores
        self.thinning = thinning
        self.jobs = "--nj", str(cores)
        self._log = logs / "commands.log"
        self._log.write_text("")

    def prepare(self, corpus: Path) -> None:
        """Write the two sets as 8 kHz WAV, with features; and wav.scp, which lists all their audio."""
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
        write_table(self.path / "wav.scp", everything)
        test = DataDir(self.path / TEST)
        kept = self.some_speakers(test)
        test.drop([key for key, speaker in test.utt2spk.items() if speaker not in kept])
        for name in (TRAIN, TEST):
            self.features(name)
        self.run(*OURS, "prepare-lang", "--engine=embedded", "data/local/lexicon.txt", "lang")

    def some_speakers(self, data: DataDir) -> list[str]:
        """Return every `thinning`-th speaker, in sorted order."""
        return sorted(data.spk2utt)[:: self.thinning]

    def warm_up(self) -> None:
        """Compile the kernels, which happens once after installing."""
        sizes = "--speakers=2", "--utterances=6", "--test=children", "--work-dir=warm", "--stop-stage=3"
        systems = "--systems=vtln+fmllr+fmllr-lattice-beam=4+lattice-beam=4 vtln+cmdt"
        self.run(*OURS, "run", "synthetic_digits", "--engine=embedded", *sizes, systems)

    def run(self, *command: object, cores: int = 0) -> Cost:
        """Run a command on the benchmark's cores, or on the first `cores`, and return its cost."""
        words = list(map(str, command))
        allowed = sorted(os.sched_getaffinity(0))[: cores or self.cores]
        with open(self._log, "a") as output:
            print("$", shlex.join(words), file=output, flush=True)
            started = time.perf_counter()
            done = subprocess.run(
                [sys.executable, "-SI", "-c", _METER, "usage", *words],
                cwd=self.path,
                env=os.environ | kaldi_environment() | {"PWD": str(self.path)},
                stdout=output,
                stderr=output,
                preexec_fn=lambda: os.sched_setaffinity(0, allowed),
            )
            seconds = time.perf_counter() - started
        if done.returncode:
            raise StepsError(f"{shlex.join(words)} failed; see {self._log}")
        kilobytes, cpu_seconds = map(float, (self.path / "usage").read_text().split())
        return Cost(seconds, kilobytes / 1024, cpu_seconds)

    def quickest(self, *command: object) -> Cost:
        """Return the cost on one core: the best of up to three runs, if the job is short."""
        costs = [self.run(*command, cores=1)]
        while len(costs) < 3 and total(costs).seconds < _REPEAT_SECONDS:
            costs.append(self.run(*command, cores=1))
        return min(costs, key=lambda cost: cost.seconds)

    def embedded(self, command: str, *arguments: object) -> Cost:
        """Run one of our subcommands on the embedded engine, with a job for each core."""
        return self.run(*OURS, command, "--engine=embedded", *self.jobs, *arguments)

    def features(self, data: str) -> Cost:
        """Make a data directory's features and CMVN statistics."""
        return self.run(*OURS, "make-feats", CONFIG, *self.jobs, data) + self.run(*OURS, "compute-cmvn", data)

    def train(self, data: str, out: str) -> Cost:
        """Train monophones, align with them, and train triphones in `out`."""
        tied = "--model=tri", "--leaves=800", "--gaussians=8000", f"--alignments={out}_ali"
        return (
            self.embedded("train", data, "lang", f"{out}_mono")
            + self.embedded("align", data, "lang", f"{out}_mono", f"{out}_ali")
            + self.embedded("train", *tied, data, "lang", out)
        )

    def graph(self, model: str, lang: str = "lang") -> None:
        """Build `model`/graph for the test set's bigram."""
        self.embedded("make-graph", f"--grammar={TEST}/lm.arpa", lang, model, f"{model}/graph")

    def _study(self, system: str, until: str) -> Cost:
        study = resources.recipes()["speechocean762"] / "study.toml"
        return self.embedded("study", f"--until={until}", f"--systems={system}", "--test=child_dev", study)

    def model(self, system: str) -> str:
        """Return a directory with the model of one of the recipe's systems, and its graph. Not timed."""
        folder = f"models/{system}"
        if not (self.path / folder).exists():
            self._study(system, "train")
            shutil.copytree(self.path / f"exp/men/{system}/model", self.path / folder)
            self.graph(folder, f"exp/men/{system}/lang")
        return folder

    def audio_to_words(self, system: str) -> tuple[Cost, float]:
        """Return the cost and error rate of one of the recipe's systems, its features and graph included."""
        cache = self.path / "exp/cache"
        self._study(system, "train")
        trained = set(cache.iterdir())
        cost = self._study(system, "decode")
        rate = self.wer(f"exp/men/{system}/decode_child_dev/hyp")
        for step in set(cache.iterdir()) - trained:
            if step.is_dir():
                shutil.rmtree(step)  # so that the next system shares nothing with this one
        return cost, rate

    def wer(self, hypotheses: Mapping[str, Sequence[str]] | str) -> float:
        """Return the test set's word error rate in percent, for hypotheses or the name of their file."""
        found = read_transcripts(self.path / hypotheses) if isinstance(hypotheses, str) else hypotheses
        counts = score_utterances(read_transcripts(self.path / TEST / "text"), found).counts
        return float(100 * counts[:, 1:].sum() / counts[:, 0].sum())


def total(costs: Sequence[Cost]) -> Cost:
    """Return the cost of several commands, one after another."""
    return sum(costs, Cost())
