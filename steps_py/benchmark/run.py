"""The benchmark command."""

import logging
import re
import sys
from dataclasses import dataclass
from pathlib import Path

from steps_py.benchmark import scaling, speed
from steps_py.benchmark.bench import Bench
from steps_py.engines import get_engine
from steps_py.errors import StepsError, unknown
from steps_py.io.atomic import scratch_dir, write_text
from steps_py.jobs import available_cores, require_shell_safe
from steps_py.options import Options, option
from steps_py.study import tables

log = logging.getLogger(__name__)

_PARTS = {
    "features": speed.features,
    "recognition": speed.recognition,
    "adaptation": speed.adaptation,
    "scaling": scaling.scaling,
}
_HEADER = [
    "job",
    "against",
    "ours s",
    "theirs s",
    "theirs / ours",
    "ours MB",
    "theirs MB",
    "ours WER",
    "theirs WER",
]


@dataclass(frozen=True)
class BenchmarkOptions(Options):
    parts: str = option("features recognition adaptation", f"any of: {' '.join(_PARTS)}")
    cores: int = option(2, "cores for both sides; features run on one", low=1)


def _row(result: speed.Comparison) -> list[str]:
    ours, theirs = result.ours, result.theirs
    times = (f"{value:.2f}" for value in (ours.seconds, theirs.seconds, theirs.seconds / ours.seconds))
    rates = [f"{rate:.1f}" for rate in result.rates] or ["", ""]
    return [result.job, result.against, *times, f"{ours.megabytes:.0f}", f"{theirs.megabytes:.0f}", *rates]


def run_benchmark(corpus: Path, out: Path, options: BenchmarkOptions) -> str:
    """Returns the table, and saves it as benchmark.md."""
    parts, cores, rows = options.parts.split(), min(options.cores, available_cores()), []
    for name in set(parts) - set(_PARTS):
        raise unknown("part", name, _PARTS)
    if sys.platform != "linux":
        raise StepsError("the benchmark pins processes to cores, which needs Linux")
    if parts != ["scaling"]:
        get_engine("kaldi")
        require_shell_safe(out.absolute(), "Kaldi")
    with scratch_dir(out) as path:
        bench = Bench(path, out, cores)
        bench.prepare(corpus)
        for name in parts:
            for result in _PARTS[name](bench):
                rows.append(_row(result))
                log.info("%s: %s s, against %s s for %s", result.job, *rows[-1][2:4], result.against)
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    table = tables.Table(
        f"{cores} cores" + (f" of {processor[1]}" if processor else ""), _HEADER, rows, labels=2
    )
    write_text(out / "benchmark.md", tables.markdown(table))
    return tables.plain(table)
