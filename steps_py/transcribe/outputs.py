"""The files that transcribe and force-align write."""

import itertools
import json
import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from steps_py.errors import some, with_causes
from steps_py.io.atomic import scratch_dir, write_text
from steps_py.io.ctm import CtmRow, write_ctm
from steps_py.io.outputs import MadeFrom, publish, read_record, recording_of, require_apart
from steps_py.io.text import write_lines, write_table
from steps_py.io.textgrid import Interval, Tier, write_textgrid
from steps_py.io.transcripts.document import Document
from steps_py.options import Options, option
from steps_py.sources.kept_tiers import with_users_tiers
from steps_py.transcribe.results import Transcript, Word
from steps_py.transcribe.transcriber import Results

log = logging.getLogger(__name__)

JSON_FILE = "utterances.json"
FAILED = "failed_utts"
POOR_FIT = "poor_fit"
_TABLES = ("hyp", "words.ctm", "phones.ctm", FAILED, POOR_FIT)
_GUESS_FILES = re.compile(r"guessed_lexicon(_\d+)?\.txt")


@dataclass(frozen=True)
class PoorFitOptions(Options):
    """Which utterances force-align lists as fitting badly."""

    min_score: float = option(
        0.5,
        "List an utterance in poor_fit if its words score less than this on average (0 to 1).",
        low=0,
        high=1,
    )


def _spoken(transcript: Transcript) -> list[Word]:
    return [word for word in transcript.words if word.status != "skipped"]


def _rows(transcripts: Iterable[Transcript], of_phones: bool) -> Iterator[CtmRow]:
    """Yield the transcripts' words or phones. Extra speech is no word, and what has no score gets 0."""
    for transcript in transcripts:
        place = (transcript.recording, transcript.channel + 1)
        for word in _spoken(transcript):
            if word.status == "extra":
                continue
            if of_phones:
                yield from (CtmRow(*place, p.start, p.end, p.label, p.score or 0.0) for p in word.phones)
            else:
                sureness = word.score if word.confidence is None else word.confidence
                yield CtmRow(*place, word.start, word.end, word.label, sureness or 0.0)


def tiers_of(transcripts: Sequence[Transcript]) -> list[Tier]:
    """Return a word tier and a phone tier for each speaker of one recording.

    A speaker whose utterances overlap gets as many further pairs as are needed.
    """
    lanes: dict[tuple[str, int], list[Word]] = {}
    for transcript in sorted(transcripts, key=lambda transcript: transcript.start):
        words = _spoken(transcript)
        number = 1
        while words and (lane := lanes.get((transcript.speaker, number))) and lane[-1].end > words[0].start:
            number += 1
        lanes.setdefault((transcript.speaker, number), []).extend(words)
    several = len({speaker for speaker, _ in lanes}) > 1
    tiers = []
    for (speaker, number), words in sorted(lanes.items()):
        before = f"{speaker} - " if several else ""
        after = f" {number}" if number > 1 else ""
        phones = [phone for word in words for phone in word.phones]
        for kind, items in (("words", words), ("phones", phones)):
            tiers.append(Tier(before + kind + after, [Interval(x.start, x.end, x.label) for x in items]))
    return tiers


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _rounded(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    return round(value, 4) if isinstance(value, float) else value


def _departures(transcript: Transcript, options: PoorFitOptions) -> list[str]:
    counts = Counter(word.status for word in transcript.words)
    notes = [f"{counts[kind]} {kind}" for kind in ("misread", "skipped", "repeated", "extra") if counts[kind]]
    score = transcript.score
    return ["low score", *notes] if score is not None and score < options.min_score else notes


def poor_fits(transcripts: Iterable[Transcript], options: PoorFitOptions | None) -> dict[str, str]:
    """Return a line on each doubtful utterance: its score, and the reasons.

    With `options`, scoring too little and departing from the transcript are reasons too.
    """
    found = {}
    for transcript in transcripts:
        if notes := [*(_departures(transcript, options) if options else ()), *transcript.doubts]:
            found[transcript.utterance] = f"{transcript.score or 0:.3f} {', '.join(notes)}"
    return found


@dataclass(frozen=True)
class Destination:
    """Where one run of force-align or transcribe puts its outputs, and what it reads."""

    folder: Path
    command: str
    names: Mapping[str, str]  # each recording's path under `folder`, without an extension
    audio: Mapping[str, str]  # each recording's value in wav.scp
    inputs: Sequence[Path]  # the user's files, those that were skipped too
    documents: Mapping[str, Sequence[Document]] = field(
        default_factory=dict
    )  # each recording's tiers to keep

    def textgrid(self, recording: str) -> str:
        """Return the path of a recording's TextGrid, relative to the folder."""
        return f"{self.names[recording]}.TextGrid"

    def _is_input(self, name: str) -> bool:
        path = self.folder / name
        return path.exists() and any(given.exists() and path.samefile(given) for given in self.inputs)

    def guess_file(self) -> str:
        """Return the name for guessed pronunciations. Earlier ones that the user passed back keep theirs."""
        numbered = (f"guessed_lexicon_{number}.txt" for number in itertools.count(2))
        names = itertools.chain(["guessed_lexicon.txt"], numbered)
        return next(name for name in names if not self._is_input(name))

    def check(self) -> None:
        """Raise an error if an input stands where an output is to go."""
        names = [JSON_FILE, *_TABLES, *map(self.textgrid, self.names)]
        require_apart([self.folder / name for name in names], self.inputs)

    def publish(self, staging: Path, recordings: Iterable[str]) -> None:
        """Move finished outputs into the folder. `recordings` are those that gave a result."""
        each = {self.textgrid(name): recording_of(self.audio[name]) for name in recordings}
        made_from = MadeFrom({place: digest for own in each.values() for place, digest in own.items()}, each)
        # A TextGrid is out of date if its recording was given again, and has no new one.
        given = {*self.audio.values(), *(str(path.resolve()) for path in self.inputs)}
        record = read_record(self.folder)
        earlier = {name: entry for name, entry in record.items() if name.endswith(".TextGrid")}
        outdated = {name for name, entry in earlier.items() if given.intersection(entry.recordings)}
        outdated |= set(map(self.textgrid, self.names))
        others = {*earlier, *_textgrids_listed(self.folder / JSON_FILE)} - outdated
        # One that the user has corrected may now be the transcript of a recording that failed.
        outdated -= {name for name in outdated if str((self.folder / name).resolve()) in given}
        # This run cannot make it again, so it is moved aside, and not deleted as a repeat of the same work.
        made_from = replace(made_from, each={name: {} for name in outdated} | each)
        guesses = [name for name in record if _GUESS_FILES.fullmatch(name) and not self._is_input(name)]
        publish(staging, self.folder, self.command, JSON_FILE, [*_TABLES, *guesses, *outdated], made_from)
        if left := sorted(name for name in others if (self.folder / name).is_file()):
            log.warning(
                "%d TextGrids in %s are of an earlier run's recordings, and not in the new tables: %s",
                len(left), self.folder, some(left),
            )  # fmt: skip


def _textgrids_listed(path: Path) -> list[str]:
    """Return the TextGrids that an earlier utterances.json names. Version 0.2 kept no other record."""
    try:
        return [
            str(own["textgrid"]) for own in json.loads(path.read_bytes())["utterances"] if own["textgrid"]
        ]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def write_outputs(
    destination: Destination, results: Results, skipped: Mapping[str, str], fit: PoorFitOptions | None
) -> None:
    """Write the outputs of force-align, or without `fit` those of transcribe.

    `skipped` has the inputs that never became utterances, each with the reason.
    """
    out = destination.folder
    transcripts = results.transcripts
    failed = {**skipped, **{own.utterance: own.problem for own in transcripts if own.problem}}
    poor = poor_fits(transcripts, fit)
    by_recording: dict[str, list[Transcript]] = {}
    for transcript in transcripts:
        by_recording.setdefault(transcript.recording, []).append(transcript)
    grids = {name: destination.textgrid(name) for name in by_recording if results.durations[name] >= 1e-3}
    empty = {name for name in grids if all(own.problem and not own.words for own in by_recording[name])}
    records = [
        {"text": own.text, "score": own.score, "textgrid": grids.get(own.recording), **asdict(own)}
        for own in transcripts
    ]
    with scratch_dir(out) as staging:
        for recording, name in grids.items():
            duration = results.durations[recording]
            own_work = destination.documents.get(recording, ())
            write_textgrid(
                staging / name,
                duration,
                with_users_tiers(tiers_of(by_recording[recording]), own_work, duration),
            )
        write_ctm(staging / "words.ctm", _rows(transcripts, of_phones=False))
        write_table(staging / FAILED, failed)
        if fit:
            write_ctm(staging / "phones.ctm", _rows(transcripts, of_phones=True))
        else:
            write_table(staging / "hyp", {own.utterance: own.text for own in transcripts})
        if fit or poor:
            write_table(staging / POOR_FIT, poor)
        if results.guesses:
            write_lines(staging / destination.guess_file(), results.guesses)
        content = {"utterances": _rounded(records), "failed": failed, "poor_fit": poor}
        write_text(staging / JSON_FILE, json.dumps(content, indent=1, ensure_ascii=False) + "\n")
        destination.publish(staging, grids.keys() - empty)
    if failed:
        log.warning(
            "%d inputs failed or were skipped; see %s: %s", len(failed), out / FAILED, with_causes(failed)
        )
    if results.guesses:
        log.warning(
            "some pronunciations were guessed; correct them in %s, and pass that file as --lexicon",
            out / destination.guess_file(),
        )
    if poor:
        log.warning(
            "%d utterances fit badly or are doubtful; see %s: %s", len(poor), out / POOR_FIT, some(poor, 3)
        )
