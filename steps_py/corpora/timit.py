"""TIMIT (LDC93S1): sentences for phone recognition, and vowel tokens in their contexts."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.corpora import sets
from steps_py.corpora.sets import Utterance
from steps_py.errors import StepsError
from steps_py.io.text import numbered_lines, read_text
from steps_py.options import Options, option
from steps_py.sources.find_files import find_files

RATE = 16000
# The Hillenbrand study's nine; the paper does not list its own.
VOWELS = ("iy", "ih", "eh", "ae", "aa", "ao", "ah", "uh", "uw")
_SHORTEST = 0.03  # seconds: a token needs a frame
# Lee and Hon's 39 classes, with silence left to the optional silence model.
_FOLDED = {
    "ao": "aa", "ax": "ah", "ax-h": "ah", "axr": "er", "hv": "hh", "ix": "ih", "el": "l", "em": "m",
    "en": "n", "nx": "n", "eng": "ng", "zh": "sh", "ux": "uw",
}  # fmt: skip
_SILENT = {"h#", "pau", "epi", "q", "bcl", "dcl", "gcl", "pcl", "tcl", "kcl"}
Label = tuple[float, float, str]


@dataclass(frozen=True)
class CorpusOptions(Options):
    """Options of the TIMIT recipe."""

    dialect: str = option(
        "dr5", "region of the vowel study", choices=("all", *(f"dr{n}" for n in range(1, 9)))
    )


def _read_labels(path: Path) -> list[Label]:
    labels = []
    for number, line in numbered_lines(read_text(path)):
        if not (match := re.fullmatch(r"(\d+)\s+(\d+)\s+(\S+)", line)):
            raise StepsError(f"{path}:{number}: expected <start> <end> <label>, found '{line}'")
        labels.append((int(match[1]) / RATE, int(match[2]) / RATE, match[3].lower()))
    return labels


def _vowel_tokens(sentence: Utterance, labels: list[Label]) -> Iterator[Utterance]:
    names = ["h#", *(label[2] for label in labels), "h#"]
    for index, (start, end, name) in enumerate(labels):
        if name in VOWELS:
            context = f"{names[index]}_{names[index + 2]}"
            yield replace(
                sentence,
                key=f"{sentence.key}-{index:03}",
                words=[name],
                start=start,
                end=end,
                context=context,
            )


def prepare(corpus: Path, data: Path, options: CorpusOptions) -> None:
    """Write sets of sentences, transcribed in 39 phones, and sets of vowel tokens."""
    audio = {str(p.with_suffix("")).lower(): p for p in find_files(corpus, r"s[ix]\d+\.(wav|flac|sph)")}
    sentences: dict[tuple[str, str], list[Utterance]] = {}
    vowels: dict[tuple[str, str], list[Utterance]] = {}
    for path in find_files(corpus, r"s[ix]\d+\.phn"):
        split, dialect, speaker = (
            ["", "", ""] + [sets.as_id(part.lower()) for part in path.absolute().parts]
        )[-4:-1]
        if split not in ("train", "test") or speaker[0] not in "mf":
            raise StepsError(f"{path}: expected it under TRAIN or TEST, then a region, then a speaker")
        if not (wav := audio.pop(str(path.with_suffix("")).lower(), None)):
            raise StepsError(f"{path}: has no audio beside it")
        labels = _read_labels(path)
        group = (split, speaker[0])
        phones = [_FOLDED.get(name, name) for _, _, name in labels if name not in _SILENT]
        sentence = Utterance(f"{speaker}-{path.stem.lower()}", speaker, wav, phones, speaker[0])
        sentences.setdefault(group, []).append(sentence)
        if options.dialect in ("all", dialect):
            vowels.setdefault(group, []).extend(_vowel_tokens(sentence, labels))
    if not sentences:
        raise StepsError(f"{corpus}: holds no TIMIT labels, such as TRAIN/DR5/MBGT0/SX81.PHN")
    sets.report_left_out(
        data, "unlabelled_audio", audio.values(), "audio files have no labels, and are left out"
    )
    short = {u.key for tokens in vowels.values() for u in tokens if u.end - u.start < _SHORTEST}
    sets.report_left_out(data, "short_vowels", short, "vowels are shorter than 30 ms, and are left out")
    training = [u.words or () for u in sentences.get(("train", "m"), [])]
    units = {phone for words in training for phone in words}
    for name, group in (("men", ("train", "m")), ("men_test", ("test", "m")), ("women_test", ("test", "f"))):
        sets.write_set(data / name, sentences.get(group, []))
        sets.write_set(data / f"vowels_{name}", [u for u in vowels.get(group, []) if u.key not in short])
        sets.write_bigram(data / name, training, units)
    # Women's models are for the vowel study alone, and a part of the corpus may have no such speakers.
    women = [u for u in vowels.get(("train", "f"), []) if u.key not in short]
    sets.write_optional_set(data / "vowels_women", women)
    sets.save_whole_words(data, units)
