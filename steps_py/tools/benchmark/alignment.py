"""`force-align english` beside an earlier release and pocketsphinx's aligner; and on long recordings."""

import itertools
import shutil
import statistics
import sys
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from steps_py.errors import StepsError
from steps_py.io.atomic import write_text
from steps_py.io.audio import open_audio
from steps_py.io.text import read_text
from steps_py.io.wav_writer import write_wav
from steps_py.sources.find_files import find_files
from steps_py.study.tables import Table
from steps_py.tools.benchmark.bench import OURS, Bench, Cost

TABLES = ("alignment", "long-alignment")
_RATE = 16000
_RUNS = 3  # of each side, in turn; the median counts
_M4A_FILES = 40
# This leaves the number of threads to the libraries, as a user's program would.
_LATER_CALL = """
import os, statistics, time
os.environ.pop("OPENBLAS_NUM_THREADS", None)
import steps_py
system = steps_py.load_system("english")
audio, text = steps_py.read_audio("one/a.wav"), open("one/a.txt").read()
def call():
    started = time.process_time()
    system.align(*audio, text)
    return time.process_time() - started
open("later", "w").write(str(statistics.median([call() for _ in range(12)][1:])))
"""
# Words, and then phones in a second pass, as its manual has it. Given "later", one file is timed again.
_POCKETSPHINX = """
import pathlib, re, subprocess, sys, time, pocketsphinx
decoder = pocketsphinx.Decoder(loglevel="FATAL", lm=None, bestpath=False)
def align(path):
    started = time.process_time()
    decode = ["ffmpeg", "-v", "error", "-i", path, "-f", "s16le", "-"]
    samples = path.read_bytes()[44:] if path.suffix == ".wav" else subprocess.check_output(decode)
    words = filter(decoder.lookup_word, re.findall("[a-z']+", path.with_suffix(".txt").read_text().lower()))
    for prepare in (lambda: decoder.set_align_text(" ".join(words)), decoder.set_alignment):
        prepare(), decoder.start_utt(), decoder.process_raw(samples, full_utt=True), decoder.end_utt()
    return time.process_time() - started
paths = sorted(path for path in pathlib.Path(sys.argv[1]).rglob("*.*") if path.suffix != ".txt")
times = [align(path) for path in paths * (3 if sys.argv[2:] else 1)]
open("later", "w").write(str(times[-1]))
"""


def _write(path: Path, sentences: Sequence[tuple[np.ndarray, str]]) -> None:
    write_text(path.with_suffix(".txt"), "".join(f"{text}\n" for _, text in sentences))
    write_wav(path, (samples for samples, _ in sentences), _RATE)


def _prepare(bench: Bench, corpus: Path) -> int:
    """Write the folders that are aligned, from the sentences of a TIMIT-like corpus. Returns their number."""
    paths = [path for path in find_files(corpus, r".*\.(wav|flac)") if path.with_suffix(".txt").is_file()]
    if not paths:
        raise StepsError(f"{corpus}: has no recordings with a .txt beside them, as the TIMIT sample has")
    sentences = []
    for number, path in enumerate(sorted(paths)):
        with open_audio(str(path)) as audio:
            if audio.rate != _RATE:
                raise StepsError(f"{path}: is not sampled at {_RATE} Hz")
            # TIMIT's line starts with the first and the last sample.
            sentences.append((audio[:], read_text(path.with_suffix(".txt")).split(None, 2)[2].strip()))
        name = f"{path.parent.name}/{path.stem}"
        _write(bench.path / f"all/{name}.wav", sentences[-1:])
        if number < _M4A_FILES:
            write_text(bench.path / f"m4a/{name}.txt", sentences[-1][1])
            bench.run("ffmpeg", "-nostdin", "-v", "error", "-i", f"all/{name}.wav", f"m4a/{name}.m4a")
    _write(bench.path / "one/a.wav", [min(sentences, key=lambda found: abs(len(found[0]) - 3 * _RATE))])
    seconds_each = statistics.mean(len(samples) for samples, _ in sentences) / _RATE
    for name, minutes in (*((f"speaker/child/{number}", 5) for number in range(4)), ("hour/a", 60)):
        joined = itertools.islice(itertools.cycle(sentences), round(60 * minutes / seconds_each))
        _write(bench.path / f"{name}.wav", list(joined))
    return len(sentences)


def _force_align(bench: Bench, source: str, jobs: int = 1, release: Sequence[str] = ()) -> Cost:
    shutil.rmtree(bench.path / "aligned", ignore_errors=True)  # or finished speakers would be kept
    return bench.run(*release, *OURS, "force-align", f"--nj={jobs}", "english", source, "aligned")


def _short_work(bench: Bench, count: int, against: Path | None) -> Table:
    releases = [(), *([("env", f"PYTHONPATH={against.absolute()}")] if against else [])]
    has_sphinx = find_spec("pocketsphinx") is not None

    def processor_seconds(source: str, jobs: int, release: Sequence[str] | None) -> float:
        """A `release` of None stands for pocketsphinx, and an empty `source` for a later call."""
        if release is None:
            cost = bench.run(sys.executable, "-c", _POCKETSPHINX, *([source] if source else ["one", "later"]))
        elif source:
            cost = _force_align(bench, source, jobs, release)
        else:
            cost = bench.run(*release, sys.executable, "-c", _LATER_CALL)
        return cost.cpu_seconds if source else float(read_text(bench.path / "later"))

    for release in releases:
        processor_seconds("one", 1, release)  # compiles the kernels, which happens once after installing
    work = {
        "a later call of align() on 3 s": ("", 1),
        "the command on one such file": ("one", 1),
        f"the command on {count} sentences": ("all", 1),
        f"the same with --nj={bench.cores}": ("all", bench.cores),
        f"the command on {min(count, _M4A_FILES)} of them as M4A": ("m4a", 1),
    }
    rows = []
    for title, (source, jobs) in work.items():
        runs = [[processor_seconds(source, jobs, release) for release in releases] for _ in range(_RUNS)]
        seconds = np.median(runs, axis=0).tolist()
        cells = [f"{value:.2f}" for value in (*seconds, *([seconds[0] / seconds[1]] if against else []))]
        if has_sphinx:
            cells.append(f"{processor_seconds(source, 1, None):.2f}" if jobs == 1 else "")
        rows.append([title, *cells])
    header = ["processor seconds", "ours", *(["earlier release", "share"] if against else [])]
    return Table(TABLES[0], header + ["pocketsphinx"] * has_sphinx, rows, labels=1)


def _long_work(bench: Bench) -> Table:
    rows = []
    for source, job in (("speaker", "one speaker, 4 x 5 minutes"), ("hour", "one recording of 60 minutes")):
        one, all_cores = (_force_align(bench, source, jobs) for jobs in (1, bench.cores))
        figures = f"{one.seconds:.1f}", f"{all_cores.seconds:.1f}", f"{all_cores.seconds / one.seconds:.2f}"
        rows.append([job, *figures, f"{max(one.megabytes, all_cores.megabytes):.0f}"])
    header = ["wall seconds", "--nj=1", f"--nj={bench.cores}", "share", "most MB"]
    return Table(TABLES[1], header, rows, labels=1)


def alignment_tables(bench: Bench, corpus: Path, against: Path | None) -> Iterator[Table]:
    """Time `force-align english` on a corpus in TIMIT's layout. `against` is another release's checkout."""
    if against and not (against / "steps_py/__init__.py").is_file():
        raise StepsError(f"--against={against}: is not a checkout of steps-py")
    yield _short_work(bench, _prepare(bench, corpus), against)
    yield _long_work(bench)
