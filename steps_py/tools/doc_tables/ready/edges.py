"""How far aligned edges lie from those that a corpus's authors marked. Times are in seconds."""

import difflib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from steps_py.corpora.hillenbrand import WORDS
from steps_py.errors import StepsError
from steps_py.io.datadir import DataDir
from steps_py.io.text import numbered_lines, read_text
from steps_py.sources.find_files import find_files
from steps_py.transcribe.results import Transcript, Word

TOLERANCE = 0.025
_TIMIT_RATE = 16000
_VOWEL_TIMES = "timedata.dat"
_ARPABET = {
    "ae": "AE", "ah": "AA", "aw": "AO", "eh": "EH", "ei": "EY", "er": "ER",
    "ih": "IH", "iy": "IY", "oa": "OW", "oo": "UH", "uh": "AH", "uw": "UW",
}  # fmt: skip
# CMUdict lacks some of Hillenbrand's words.
HVD_LEXICON = [f"{word} HH {_ARPABET[vowel]} D" for vowel, word in WORDS.items()]


def are_near(errors: np.ndarray) -> np.ndarray:
    """Tell, in one dimension, which errors are within the tolerance. One just on it is, however it rounds."""
    return np.abs(errors).ravel() <= TOLERANCE + 1e-9


def word_errors(marks: Path, words: Sequence[Word]) -> np.ndarray:
    """Return the errors (marked words x 2) of starts and ends against a .wrd file; infinite if missing."""
    labels = []
    spans = []
    for number, line in numbered_lines(read_text(marks)):
        if not (row := re.fullmatch(r"(\d+)\s+(\d+)\s+(\S+)", line.strip())):
            raise StepsError(f"{marks}:{number}: expected a first sample, a last sample and a word")
        labels.append(row[3].lower())
        spans.append((int(row[1]) / _TIMIT_RATE, int(row[2]) / _TIMIT_RATE))
    found = [word for word in words if word.status not in ("skipped", "repeated", "extra")]
    errors = np.full((len(labels), 2), np.inf)
    matcher = difflib.SequenceMatcher(None, labels, [word.label.lower() for word in found], autojunk=False)
    for first, ours, size in matcher.get_matching_blocks():
        for at, word in enumerate(found[ours : ours + size], first):
            errors[at] = np.subtract((word.start, word.end), spans[at])
    return errors


def timit_errors(data: DataDir, aligned: Mapping[str, Transcript]) -> np.ndarray:
    """Return `word_errors` for a set whose recordings each have a .wrd file beside them."""
    wav = data.sources().wav
    return np.vstack(
        [
            word_errors(Path(wav[found.recording]).with_suffix(".wrd"), found.words)
            for found in aligned.values()
        ]
    )


def vowel_times_file(data: DataDir) -> Path:
    """Find Hillenbrand's times: beside the folders of audio, or among what the recipe has unpacked."""
    beside = Path(min(data.sources().wav.values())).parent.with_name(_VOWEL_TIMES)
    found = [beside] if beside.is_file() else find_files(data.path.parent / "local", re.escape(_VOWEL_TIMES))
    if not found:
        raise StepsError(f"{beside}: no such file; it comes with Hillenbrand's recordings")
    return found[0]


def vowel_errors(times: Path, aligned: Mapping[str, Transcript]) -> np.ndarray:
    """Return the errors (marked /hVd/ words x 2) of the vowels' starts and ends; infinite if missing."""
    rows = re.findall(r"^([mwbg]\d\d\w\w)\s+([\d.]+)\s+([\d.]+)", read_text(times, "latin-1"), re.MULTILINE)
    errors = []
    for key, start_ms, end_ms in rows:
        if key in aligned:
            said = (word for word in aligned[key].words if word.status not in ("repeated", "extra"))
            phones = next((word.phones for word in said), ())
            found = (phones[1].start, phones[1].end) if len(phones) == 3 else (np.inf, np.inf)
            errors.append(np.subtract(found, (float(start_ms) / 1000, float(end_ms) / 1000)))
    return np.reshape(errors, (-1, 2))
