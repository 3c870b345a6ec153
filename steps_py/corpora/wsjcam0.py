"""WSJCAM0 (LDC95S24): British adults reading the Wall Street Journal."""

import logging
import re
from pathlib import Path

from steps_py.corpora import sets
from steps_py.errors import StepsError
from steps_py.io.text import numbered_lines, read_text
from steps_py.sources.find_files import find_files
from steps_py.sources.utterances import Utterance

log = logging.getLogger(__name__)

_SPLITS = {"si_tr": "adults", "si_dt": "adults_dev", "si_et_1": "adults_test", "si_et_2": "adults_test"}
# An id is the speaker (3 characters), the kind of speech (1), the session (2) and the utterance (2).
_READ_SPEECH = "c"
_FIVE_THOUSAND_WORD_TASK = "c02"


def dot_words(text: str) -> list[str]:
    """Return the words of a line of a .dot file, in upper case.

    Escapes, noises, the brackets of deleted words, and marks of pause, cut-off and emphasis are removed.
    """
    words = []
    for marked in re.sub(r"\[[^\]]*\]", " ", text).upper().split():
        word = re.sub(r"(?<!\\)[<>*~!:]", "", marked).replace("\\", "")
        if word not in ("", "."):
            words.append(word)
    return words


def _read_dots(paths: list[Path]) -> dict[str, list[str]]:
    text = {}
    for path in paths:
        for number, line in numbered_lines(read_text(path, "latin-1")):
            if not (match := re.fullmatch(r"(.*)\((\w{8})\)", line)):
                raise StepsError(f"{path}:{number}: expected 'text (id)', found '{line}'")
            text[match[2].lower()] = dot_words(match[1])
    return text


def _training_text(root: Path, listings: list[Path], text: dict[str, list[str]]) -> dict[str, list[str]]:
    """Return the transcripts that may be trained on, which leaves out the adaptation sentences."""
    if listings:
        return _read_dots(listings[:1])  # that of the primary microphone sorts first
    if text:
        log.warning("%s has no etc/si_tr.dot, so the training set is all the read speech in si_tr", root)
    return {key: words for key, words in text.items() if key[3] == _READ_SPEECH}


def _read_sexes(root: Path) -> dict[str, str]:
    """Return the sex of each speaker whose .ifo file names just one. The file's fields are unconfirmed."""
    sexes = {}
    for path in find_files(root, r".*\.ifo"):
        content = read_text(path, "latin-1").lower()
        labelled = re.findall(r"(?:sex|gender)[^\w\n]+(?:-s\d +)?(m|f|male|female)[^\w\n]*$", content, re.M)
        named = {word[0] for word in labelled or re.findall(r"\b(?:fe)?male\b", content)}
        if len(named) == 1:
            sexes[path.absolute().parent.name.lower()] = named.pop()
    return sexes


def _first_microphone(root: Path) -> list[Path]:
    """List the head-mounted microphone's files: each .wv1, or else what it was converted to."""
    originals = find_files(root, r"\w{8}\.wv1")
    stems = {path.with_suffix("") for path in originals}
    converted = [
        path
        for path in find_files(root, r"\w{8}(\.wv1)?\.(wav|flac|sph)")
        if path.absolute().parent.parent.name.lower() in _SPLITS
        and path.with_name(path.name[:8]) not in stems
        # Once converted, the desk microphone's files differ only in their folder.
        and "secondary_microphone" not in map(str.lower, path.absolute().parts)
    ]
    return originals + converted


def read_splits(root: Path, data: Path) -> dict[str, list[Utterance]]:
    """Return the utterances of adults, adults_dev and adults_test, from the head-mounted microphone."""
    text = _read_dots(find_files(root, r".*\.dot"))
    listings = find_files(root, r"si_tr\.dot")
    training = _training_text(root, listings, text)
    testing = {key: words for key, words in text.items() if key[3:6] == _FIVE_THOUSAND_WORD_TASK}
    sexes = _read_sexes(root)
    splits: dict[str, list[Utterance]] = {name: [] for name in _SPLITS.values()}
    used = set()
    unused = []
    for path in _first_microphone(root):
        key = path.name[:8].lower()
        name = _SPLITS.get(path.absolute().parent.parent.name.lower())
        words = (training if name == "adults" else testing).get(key)
        if name and words and key not in used:
            splits[name].append(Utterance(key, key[:3], path, words, sexes.get(key[:3], "")))
            used.add(key)
        else:
            unused.append(path)
    if not splits["adults"]:
        raise StepsError(
            f"{root}: holds no transcribed WSJCAM0 training audio, such as si_tr/c02/c02c0201.wv1 or .wav"
        )
    sets.report_left_out(
        data, "wsjcam0_unused", unused, "WSJCAM0 files are neither training sentences nor of the 5k task"
    )
    absent = [key for key, words in training.items() if words and key not in used]
    sets.report_left_out(
        data, "wsjcam0_missing", absent if listings else [], "utterances of si_tr.dot have no audio"
    )
    unknown = {key[:3] for key in used} - set(sexes)
    sets.report_left_out(data, "wsjcam0_unknown_sex", unknown, "speakers have no .ifo file that gives a sex")
    if not splits["adults_test"]:
        log.warning("%s has no si_et_1 or si_et_2, so adults_test is si_dt: do not tune on adults_dev", root)
        splits["adults_test"] = splits["adults_dev"]
    return splits
