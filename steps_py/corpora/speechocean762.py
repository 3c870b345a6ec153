"""speechocean762 (Zhang et al., 2021): English read by Mandarin speakers aged 6 to 43."""

import logging
import re
from pathlib import Path

from steps_py.acoustic.graph.grammar import ARPA, WORD_LOOP
from steps_py.acoustic.graph.lang import Entry, read_lexicon
from steps_py.corpora import sets
from steps_py.corpora.archives import unpacked
from steps_py.corpora.sets import Utterance
from steps_py.errors import StepsError
from steps_py.io.datadir import DataDir, group_by, spread_over_utterances
from steps_py.sources.find_files import find_files

log = logging.getLogger(__name__)

ADULT_AGE = 16
DIGITS = ("ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE")


def find_root(corpus: Path, data: Path) -> Path:
    """Return the folder that has train/ and resource/. An archive is unpacked under `data`."""
    tables = [
        path
        for path in find_files(unpacked(corpus, data, "spk2age"), "spk2age")
        if path.parent.name == "train"
    ]
    if not tables:
        raise StepsError(f"{corpus}: is not speechocean762: it has no train/spk2age")
    return tables[0].parents[1]


def unstressed_lexicon(root: Path) -> list[Entry]:
    """Return the corpus's own lexicon, without its stress digits."""
    stressed = read_lexicon(root / "resource/lexicon.txt")
    return [(word, tuple(re.sub(r"\d", "", phone) for phone in phones)) for word, phones in stressed]


def read_split(root: Path, name: str) -> tuple[list[Utterance], dict[str, list[str]]]:
    """Return the utterances that wav.scp lists in `train` or `test`, and every transcript there."""
    split = DataDir(root / name)
    text = split.transcripts()
    wav = split.table("wav.scp")
    sexes = split.table("spk2gender")
    ages = spread_over_utterances(split.table("spk2age"), split.utt2spk)
    utterances = []
    for key, path in wav.items():
        if key not in split.utt2spk:
            raise StepsError(f"{wav.where(key)}: is missing from {split.utt2spk.source}")
        speaker = split.utt2spk[key]
        utterances.append(Utterance(key, speaker, root / path, text[key], sexes.get(speaker, ""), ages[key]))
    return utterances, text


def is_child(utterance: Utterance) -> bool:
    """Tell whether the speaker is under 16."""
    return utterance.age is not None and utterance.age < ADULT_AGE


def held_out_children(children: list[Utterance]) -> list[str]:
    """Return every third of these speakers: those who are left out when a system trains on children."""
    return sorted({u.speaker for u in children})[2::3]


def _parts_of_child_dev(children: list[Utterance]) -> dict[str, list[Utterance]]:
    """Return a quarter of each child's utterances, for slow recognizers, and two halves by speaker."""
    by_speaker = group_by({u.key: u.speaker for u in children})
    every_fourth = {key for keys in by_speaker.values() for key in keys[::4]}
    first_half = sorted(by_speaker)[::2]
    return {
        "child_sample": [u for u in children if u.key in every_fourth],
        "child_half1": [u for u in children if u.speaker in first_half],
        "child_half2": [u for u in children if u.speaker not in first_half],
    }


def prepare(corpus: Path, data: Path) -> None:
    """Write the adults' and children's sets; each test set's bigram leaves out that set's own text."""
    root = find_root(corpus, data)
    train, train_text = read_split(root, "train")
    test, test_text = read_split(root, "test")
    lexicon = unstressed_lexicon(root)
    sets.save_lexicon(data, lexicon)

    adults = [u for u in train + test if not is_child(u)]
    men = [u for u in adults if u.sex == "m"]
    children = [u for u in train if is_child(u)]
    held_out = held_out_children(children)
    sets.write_set(data / "men", men)
    sets.write_set(data / "adults", adults)
    if len(adults) == len(men):
        log.info("  this copy has no women's audio, so adults is the same as men")
    sets.write_optional_set(data / "children", [u for u in children if u.speaker not in held_out])

    evaluation = [u for u in test if is_child(u)]
    sentences = {
        "child_dev": children,
        "child_eval": evaluation,
        "child_heldout": [u for u in children if u.speaker in held_out],
        "men_test": [u for u in test if u.sex == "m" and not is_child(u)],
    }
    for name, members in sentences.items():
        if sets.write_optional_set(data / name, members):
            own = {u.key for u in members}
            others = (words for key, words in sorted((train_text | test_text).items()) if key not in own)
            sets.write_bigram(data / name, others, dict(lexicon))
    for name, members in _parts_of_child_dev(children).items():
        if sets.write_optional_set(data / name, members):
            sets.copy_arpa(data / name, data / "child_dev" / ARPA)
    for name, members in (("child_digits", children), ("child_eval_digits", evaluation)):
        if sets.write_optional_set(data / name, [u for u in members if set(u.words or ()) <= set(DIGITS)]):
            sets.write_word_list(data / name, WORD_LOOP, DIGITS)
