"""Decoding a data directory, with whatever truncation, imputation and fMLLR are asked for."""

import logging
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from steps_py.acoustic.graph.lang import Lang
from steps_py.acoustic.lattice.files import lattice_writer
from steps_py.decoding import kaldi_scripts
from steps_py.decoding.decode_request import DecodeRequest
from steps_py.decoding.passes import Passes
from steps_py.decoding.search_failures import FAILED_SEARCHES, SearchCounts
from steps_py.engines.kaldi.decode_scripts import ScriptOutput, run_script
from steps_py.errors import StepsError, some
from steps_py.features.pipeline import FeatureReader
from steps_py.features.provenance import require_same_front_end
from steps_py.io import ark
from steps_py.io.atomic import see_also
from steps_py.io.outputs import staged_dir
from steps_py.io.text import write_lines, write_table
from steps_py.jobs import Jobs

__all__ = ["DECODE_FILES", "DecodeRequest", "decode"]

log = logging.getLogger(__name__)

_PARTIAL_FIRST_PASSES = "partial_first_passes"
# What a decode directory may hold beside `hyp` and `num_jobs`.
DECODE_FILES = (
    "ali.JOB.gz",
    "lat.JOB.gz",
    "trans.JOB",
    "spk2fmllr",
    "undecoded_utts",
    FAILED_SEARCHES,
    _PARTIAL_FIRST_PASSES,
)


@dataclass
class _JobResult:
    search_counts: SearchCounts
    text: dict[str, str] = field(default_factory=dict)  # of each utterance that has a path
    kinds: dict[str, str] = field(default_factory=dict)  # each speaker's line of spk2fmllr


def _decode(
    task: DecodeRequest, utterances: list[str], out: Path, job: int, script: ScriptOutput | None
) -> _JobResult:
    """Write one job's archives: from our own passes, or from what a stock script has found."""
    passes = Passes(task)
    if script:
        speakers = kaldi_scripts.script_results(passes, script, job)
    else:
        speakers = (passes.decode_speaker(*each) for each in passes.data.speakers_of(utterances).items())
    words = {number: word for word, number in Lang(task.setup.graph_dir).words.items()}
    result = _JobResult(passes.final.search_counts)
    alignments = {}
    transforms = {}
    with ExitStack() as stack:
        write_lattice = None
        if task.setup.options.lattice_beam:
            write_lattice = stack.enter_context(lattice_writer(out / f"lat.{job}.gz"))
        for speaker, paths, adapted in speakers:
            if adapted:
                transforms[speaker] = adapted.transform
                result.kinds[speaker] = f"{adapted.kind} {adapted.frames:.0f}"
            for key, path in paths.items():
                if path is None:
                    continue
                result.text[key] = " ".join(words[number] for number in path.words)
                alignments[key] = path.alignment
                if write_lattice and path.lattice:
                    write_lattice(key, path.lattice)
    ark.write_int_archive(out / f"ali.{job}.gz", alignments)
    if passes.adapting:
        ark.write_archive(out / f"trans.{job}", sorted(transforms.items()))
    return result


def _run_jobs(
    task: DecodeRequest, parts: list[list[str]], staging: Path, logs: Path, jobs: Jobs
) -> list[_JobResult]:
    with ExitStack() as stack:
        script = None
        if task.setup.engine == "kaldi" and (call := kaldi_scripts.script_call(Passes(task))):
            log.info("  through %s", call.script)
            script = stack.enter_context(run_script(call, logs, jobs))
            parts = script.parts
            if partial := sorted(script.partial_first):
                write_lines(staging / _PARTIAL_FIRST_PASSES, partial)
                log.warning(
                    "%s adapted to %d first passes that reached no final state at --first-beam%s: %s",
                    call.script, len(partial), see_also(logs.parent / _PARTIAL_FIRST_PASSES), some(partial),
                )  # fmt: skip
        tasks = [(task, part, staging, job, script) for job, part in enumerate(parts, 1)]
        return jobs.run(logs / ("collect" if script else "decode"), _decode, tasks)


def _report_adaptation(kinds: Mapping[str, str], asked: str, path: Path) -> None:
    chosen = {speaker: entry.split()[0] for speaker, entry in kinds.items()}
    counts = Counter(chosen.values()).most_common()
    log.info("  fMLLR: %s", ", ".join(f"{count} {kind}" for kind, count in counts))
    meagre = ("offset", "none") if asked == "auto" else set(chosen.values()) - {asked, "full"}
    if short := sorted(speaker for speaker, kind in chosen.items() if kind in meagre):
        log.warning(
            "%d speakers have little speech and get a simpler transform or none%s: %s",
            len(short), see_also(path), some(short),
        )  # fmt: skip


def decode(task: DecodeRequest, out: Path, jobs: Jobs) -> None:
    """Write a decode directory: `hyp`, with a line for every utterance, ali.*.gz and num_jobs.

    A lattice beam adds lat.*.gz, and fMLLR adds trans.* and spk2fmllr. `undecoded_utts` lists the
    utterances whose last pass failed, and `failed_searches` counts the failures of every pass.
    """
    if task.scoring.imputation != "none" and task.adaptation.fmllr != "none":
        raise StepsError(
            "fMLLR would mix the missing filters into the reliable ones; it cannot go with imputation"
        )
    data = FeatureReader(task.data).data
    if not task.setup.options.allow_other_front_end:
        for folder in filter(None, (task.data, task.delta_data)):
            require_same_front_end(task.setup.model_dir, folder)
    with staged_dir(out, "decode", "hyp", DECODE_FILES) as staging:
        results = _run_jobs(task, data.split(jobs.nj), staging, out / "log", jobs)
        text = {key: words for result in results for key, words in result.text.items()}
        if kinds := {speaker: kind for result in results for speaker, kind in result.kinds.items()}:
            write_table(staging / "spk2fmllr", kinds)
            _report_adaptation(kinds, task.adaptation.fmllr, out / "spk2fmllr")
        SearchCounts.total(result.search_counts for result in results).report(staging, out)
        if lost := sorted(set(data.utt2spk) - set(text)):
            write_lines(staging / "undecoded_utts", lost)
            log.warning(
                "%d utterances have no hypothesis and will count as deletions: %s", len(lost), some(lost)
            )
        write_lines(staging / "num_jobs", [len(results)])
        write_table(staging / "hyp", dict.fromkeys(lost, "") | text)
