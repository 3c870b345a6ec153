"""make-feats: features for a data directory, as an array of jobs."""

import hashlib
import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from steps_py.errors import StepsError, some, with_causes
from steps_py.features.applied_warps import warps_still_to_apply
from steps_py.features.extractor import Extractor
from steps_py.features.loader import FeatureOptions
from steps_py.features.provenance import FRAME_SHIFT
from steps_py.features.warp_tables import describe_warps
from steps_py.io import ark
from steps_py.io.atomic import atomic_file, scratch_dir, see_also, write_text
from steps_py.io.conf import write_conf
from steps_py.io.datadir import DataDir, split_groups, write_speakers
from steps_py.io.outputs import back_up, staged_dir
from steps_py.io.recording import Recording, read_through
from steps_py.io.text import write_lines, write_table
from steps_py.jobs import Jobs
from steps_py.options import Options, option

T = TypeVar("T")
log = logging.getLogger(__name__)

# A table spk2<name> or utt2<name> sets this field of the front end's config for its speakers or utterances.
OWN_VALUES = {
    "pitch": "pitch_target",
    "alpha": "lp_alpha",
    "rate": "speaking_rate",
    "shift": "spectral_shift",
    "jitter": "pole_jitter",
    "source_warp": "source_warp",
}


@dataclass(frozen=True)
class OutputOptions(Options):
    """What is stored. The first three are options of steps/make_mfcc.sh."""

    compress: bool = option(False, "store features in Kaldi's lossy compressed form")
    write_utt2num_frames: bool = option(True, "write utt2num_frames")
    write_utt2dur: bool = option(True, "write utt2dur")
    skip_unreadable: bool = option(False, "go on without audio that cannot be read, and drop it from the set")


@dataclass(frozen=True)
class _Entry:
    offset: int
    frames: int
    seconds: float


def data_extractor(data: DataDir, options: FeatureOptions, warps_are_new: bool = False) -> Extractor:
    """Return an extractor that honours the directory's spk2warp or utt2warp, and its OWN_VALUES.

    A table that only repeats what normalize-audio has done to the audio is not applied again.
    `warps_are_new` says that the table was estimated on the audio as it is now.
    """
    extractor = Extractor(options)
    for table, field_name in OWN_VALUES.items():
        if values := data.per_utterance(table):
            if any(values.values()):
                options.require_option(field_name, f"the table spk2{table} or utt2{table}")
            extractor.own_values[field_name] = values
    warps = data.per_utterance("warp")
    if warps is not None and not warps_are_new:
        warps = warps_still_to_apply(data, warps)
    if warps is not None:
        if extractor.options.f3_reference:
            raise StepsError(
                f"{data.path} has a warp map, and --f3-reference would choose warps too; drop one"
            )
        extractor.warps = warps
        extractor.utt2spk = {}
    elif extractor.options.f3_reference:
        extractor.utt2spk = data.utt2spk
    return extractor


class _JobResult(NamedTuple):
    digest: str  # of the archive
    entries: dict[str, _Entry]
    unreadable: dict[str, str]  # utterance -> cause


def _with_progress(items: Iterator[T], total: int, job: int) -> Iterator[T]:
    """Show a bar for one job, counted from 1, if there is a terminal to show it on."""
    from tqdm import tqdm

    return iter(tqdm(items, f"features, job {job}", total, leave=False, disable=None, position=job - 1))


def _extract(
    data_dir: Path,
    utterances: list[str],
    options: FeatureOptions,
    archive: Path,
    compress: bool,
    warps_are_new: bool,
) -> _JobResult:
    data = DataDir(data_dir)
    extractor = data_extractor(data, options, warps_are_new)
    sources = data.sources()
    channel = extractor.options.channel
    unreadable: dict[str, str] = {}
    if extractor.needs_f3_pass:
        extractor.measure_f3(
            sources.process(utterances, channel, lambda _, audio: read_through(audio), unreadable)
        )
    encode = ark.compressed_matrix if compress else ark.binary_matrix
    entries = {}
    digest = hashlib.sha256()

    def features_and_duration(key: str, audio: Recording) -> tuple[np.ndarray | None, float]:
        return extractor(key, audio), audio.duration

    with atomic_file(archive) as stream:
        wanted = [key for key in utterances if key not in unreadable]
        results = sources.process(wanted, channel, features_and_duration, unreadable)
        if extractor.front_end.is_costly:
            results = _with_progress(results, len(wanted), job=int(archive.name))
        for key, (features, seconds) in results:
            if features is not None:
                label = f"{key} ".encode()
                content = encode(features)
                stream.write(label)
                entries[key] = _Entry(stream.tell(), len(features), seconds)
                stream.write(content)
                digest.update(label)
                digest.update(content)
    log.info("wrote features of %d of %d utterances", len(entries), len(utterances))
    return _JobResult(digest.hexdigest()[:10], entries, unreadable)


def make_feats(
    data_dir: Path,
    options: FeatureOptions,
    jobs: Jobs,
    log_dir: Path | None = None,
    feat_dir: Path | None = None,
    output: OutputOptions | None = None,
    warps_are_new: bool = False,
    report_warps: bool = False,
) -> list[str]:
    """Write feats.scp and its archives. Returns the utterances that were skipped.

    With `report_warps`, the log says which warps are used.
    """
    data = DataDir(data_dir)
    output = output or OutputOptions()
    extractor = data_extractor(data, options, warps_are_new)
    sources = data.sources()
    if extractor.options.output_format != "kaldi" or extractor.grid:
        raise StepsError("--output-format and --vtln-grid are for compute-feats, not for a data directory")
    if report_warps:
        log.info("%s", describe_warps(data, extractor))
    # Jobs are cut between recordings, so that each is read once; a speaker's F3 needs one job.
    groups = data.spk2utt if extractor.options.f3_reference else sources.by_recording(data.utt2spk)
    name = data_dir.resolve().name
    feat_dir = (feat_dir or data_dir / "data").resolve()
    locations: dict[str, str] = {}
    entries: dict[str, _Entry] = {}
    with scratch_dir(feat_dir) as scratch:
        parts = enumerate(split_groups(groups, jobs.nj), 1)
        tasks = [
            (data_dir, part, options, scratch / str(job), output.compress, warps_are_new)
            for job, part in parts
        ]
        results = jobs.run((log_dir or data_dir / "log") / f"make_feats_{name}", _extract, tasks)
        unreadable = {key: cause for result in results for key, cause in result.unreadable.items()}
        if unreadable and not output.skip_unreadable:
            # A set with a hole in it would give another error rate, so leaving audio out has to be asked for.
            raise StepsError(
                f"{len(unreadable)} of {len(data.utt2spk)} utterances cannot be read: "
                f"{with_causes(unreadable, 20)}. Mend them, or run make-feats with --skip-unreadable"
            )
        if not any(result.entries for result in results):
            raise StepsError(f"{data_dir}: every utterance is unreadable, or too short for a frame")
        for job, (digest, written, _) in enumerate(results, 1):
            # Named by content, so that no earlier feats.scp ever points into a rewritten archive.
            archive = feat_dir / f"raw_feats_{name}.{job}.{digest}.ark"
            os.replace(scratch / str(job), archive)
            locations |= {key: f"{archive}:{entry.offset}" for key, entry in written.items()}
            entries |= written
    skipped = sorted(set(data.utt2spk) - set(entries))
    same = data.has("feats.scp") and data.table("feats.scp") == locations
    stale = ["skipped_utts", "failed_utts", *([] if same else ["cmvn.scp", "utt2num_frames"])]
    if not same:
        for table in filter(data.has, ["feats.scp", *stale]):
            back_up(data_dir / table)
    with staged_dir(data_dir, "make-feats", "feats.scp", stale) as staging:
        write_table(staging / "feats.scp", locations)
        if output.write_utt2num_frames:
            write_table(staging / "utt2num_frames", {key: entry.frames for key, entry in entries.items()})
        if output.write_utt2dur:
            write_table(staging / "utt2dur", {key: f"{entry.seconds:g}" for key, entry in entries.items()})
        write_text(staging / FRAME_SHIFT, f"{extractor.front_end.frame_shift:g}\n")
        write_conf(staging / "conf/mfcc.conf", options.lasting_texts())
        if unreadable:
            write_table(staging / "failed_utts", unreadable)
            where = see_also(data_dir / "failed_utts")
            log.warning("%d utterances cannot be read%s: %s", len(unreadable), where, with_causes(unreadable))
        if skipped:
            write_lines(staging / "skipped_utts", skipped)
            data.drop(skipped)
            log.warning("%d skipped%s: %s", len(skipped), see_also(data_dir / "skipped_utts"), some(skipped))
        elif not data.has("spk2utt"):
            write_speakers(staging, data.utt2spk)
    return skipped
