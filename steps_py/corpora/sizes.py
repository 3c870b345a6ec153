"""The sizes of prepared sets, against published counts: the guard for layouts that a reader has not met."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

from steps_py.errors import StepsError
from steps_py.io.audio import open_audio
from steps_py.io.datadir import DataDir
from steps_py.text.spelling import fold_words

log = logging.getLogger(__name__)

Measure = Literal["speakers", "recordings", "utterances", "hours", "words"]
# How far a count may lie from the published one. Readers leave out some utterances, but hardly a speaker.
_SPEAKER_TOLERANCE = 0.05
_TOLERANCE = 0.2


@dataclass(frozen=True)
class Published:
    """Counts that `source` gives for the speech that `sets` hold together."""

    sets: tuple[str, ...]
    counts: Mapping[Measure, float]
    source: str


_GHAI = "Table 1 of Ghai and Sinha"
_RUSSELL = "Russell's description of the corpus"
_LDC = "the LDC's documentation"
_CHILDREN = ("children", "children_dev", "children_test")
PUBLISHED = {
    "cmu_kids": [Published(_CHILDREN, {"speakers": 76, "utterances": 5180}, _LDC)],
    "cslu_kids": [Published(_CHILDREN, {"speakers": 1100}, _LDC)],
    "hillenbrand": [
        Published(("men", "men_test"), {"speakers": 45, "words": 45 * 12}, "the corpus's vowdata.dat"),
        Published(("women",), {"speakers": 48, "words": 48 * 12}, "the corpus's vowdata.dat"),
        Published(("kids_dev",), {"speakers": 32, "words": 32 * 12}, "the corpus's vowdata.dat"),
    ],
    "myst": [Published(_CHILDREN, {"utterances": 102_433}, _LDC)],
    "tidigits": [
        Published(("men", "men_test"), {"speakers": 111}, _LDC),
        Published(("women", "women_test"), {"speakers": 114}, _LDC),
        Published(("children_all",), {"speakers": 101, "hours": 4.4, "words": 25_525}, _GHAI),
    ],
    "timit": [
        Published(("men", "men_test"), {"speakers": 438, "utterances": 438 * 8}, _LDC),
        Published(("men_test", "women_test"), {"speakers": 168}, _LDC),
    ],
    "wsjcam0_pfstar": [
        Published(("adults",), {"speakers": 92, "hours": 15.5, "words": 132_778}, _GHAI),
        Published(("adults_dev", "adults_test"), {"speakers": 48}, _LDC),
        Published(("children",), {"speakers": 86, "recordings": 703}, _RUSSELL),
        Published(("children_dev", "children_dev_adapt"), {"speakers": 12, "recordings": 97}, _RUSSELL),
        Published(("children_test", "children_test_adapt"), {"speakers": 60, "recordings": 510}, _RUSSELL),
    ],
}


@dataclass(frozen=True)
class SetSize:
    """What a data directory holds."""

    speakers: frozenset[str]
    recordings: int
    utterances: int
    words: int  # without noise tags
    seconds: float
    untimed: int  # utterances that are not in `seconds`: their audio is a command, or cannot be read


def _file_seconds(entry: str) -> float | None:
    if entry.endswith("|"):
        return None  # running every command could take hours
    try:
        with open_audio(entry) as audio:
            return audio.duration
    except (StepsError, OSError):
        return None


def _measure(folder: Path, file_seconds: Callable[[str], float | None]) -> SetSize:
    data = DataDir(folder)
    sources = data.sources()
    durations = []
    for segment in sources.segments.values():
        end = segment.end if segment.end >= 0 else file_seconds(sources.wav[segment.recording])
        if end is not None:
            durations.append(end - segment.start)
    words = sum(len(fold_words(text)) for text in data.transcripts().values())
    utterances = len(data.utt2spk)
    untimed = utterances - len(durations)
    return SetSize(frozenset(data.spk2utt), len(sources.wav), utterances, words, sum(durations), untimed)


def measure_sets(data: Path) -> dict[str, SetSize]:
    """Return the size of each transcribed set in `data`, or in one of its folds, by its relative path."""
    file_seconds = cache(_file_seconds)  # sets share their audio
    sizes = {}
    for table in sorted([*data.glob("*/utt2spk"), *data.glob("fold*/*/utt2spk")]):
        folder = table.parent
        if (folder / "wav.scp").is_file() and (folder / "text").is_file():
            try:
                sizes[folder.relative_to(data).as_posix()] = _measure(folder, file_seconds)
            except StepsError as error:  # a directory of the user's own, beside the prepared ones
                log.warning("%s is not counted: %s", folder, error)
    return sizes


def size_table(sizes: Mapping[str, SetSize]) -> str:
    """Return the sizes as a table for a terminal."""
    width = max(map(len, ["set", *sizes]))
    lines = [f"{'set':<{width}}  speakers  utterances    hours      words"]
    for name, size in sizes.items():
        counts = f"{len(size.speakers):8}  {size.utterances:10}  {size.seconds / 3600:7.2f}  {size.words:9}"
        note = f"  (hours leave out {size.untimed} commands or unreadable files)" if size.untimed else ""
        lines.append(f"{name:<{width}}  {counts}{note}")
    return "\n".join(lines)


def mismatches(recipe: str, sizes: Mapping[str, SetSize]) -> Iterator[str]:
    """Describe each group of a recipe's sets whose counts are far from the published ones."""
    for published in PUBLISHED.get(recipe, ()):
        present = [sizes[name] for name in published.sets if name in sizes]
        found: dict[Measure, float] = {
            "speakers": len({speaker for size in present for speaker in size.speakers}),
            "recordings": sum(size.recordings for size in present),
            "utterances": sum(size.utterances for size in present),
            "hours": round(sum(size.seconds for size in present) / 3600, 2),
            "words": sum(size.words for size in present),
        }
        far = [
            f"{found[measure]:,} {measure}, not {count:,}"
            for measure, count in published.counts.items()
            if abs(found[measure] / count - 1) > (_SPEAKER_TOLERANCE if measure == "speakers" else _TOLERANCE)
        ]
        if far:
            yield (
                f"{' + '.join(published.sets)}: {'; '.join(far)} as in {published.source}. "
                "This copy is partial, or its layout was misread"
            )
