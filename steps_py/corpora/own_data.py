"""The user's own speech: data directories, lhotse manifests or spreadsheets."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

from steps_py.acoustic import grammar
from steps_py.acoustic.lang import RESERVED_WORDS, read_lexicon
from steps_py.corpora import manifests, sets, spreadsheet
from steps_py.corpora.sets import Utterance
from steps_py.errors import StepsError, some
from steps_py.io.datadir import DataDir
from steps_py.options import Options, option

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class EncodingOption(Options):
    encoding: str = option("", "of a spreadsheet that is not Unicode, such as cp1252")


@dataclass(frozen=True)
class CorpusOptions(EncodingOption):
    train_data: str = option("", "by default, <corpus>/train or train.*")
    test_data: str = option("", "by default, <corpus>/test or test.*")
    dev_data: str = option("", "by default, <corpus>/dev or dev.*, if it is there")
    lexicon: str = option("", "by default, <corpus>/lexicon.txt; failing that, words are spelt in letters")
    arpa: str = option("", "by default, <corpus>/lm.arpa; failing that, --grammar")
    grammar: str = option(
        "bigram", "made from the training text", choices=("bigram", "word_loop", "single_word")
    )


def _read_data_dir(path: Path) -> list[Utterance]:
    data = DataDir(path)
    sources, text = data.sources(), data.transcripts()
    ages = data.table("spk2age").numbers() if data.has("spk2age") else {}
    sexes: dict[str, str] = data.table("spk2gender") if data.has("spk2gender") else {}

    def anchored(entry: str) -> Path | str:
        # Kaldi's paths are relative to where the recipe runs: here, or a folder above the data.
        bases = [] if entry.endswith("|") else [Path(), path, *path.absolute().parents[:2]]
        return next((base / entry for base in bases if (base / entry).is_file()), entry)

    audio, utterances = {name: anchored(entry) for name, entry in sources.wav.items()}, []
    for key, speaker in data.utt2spk.items():
        s = sources.segments[key]
        about = sexes.get(speaker, ""), ages.get(speaker)
        utterances.append(
            Utterance(key, speaker, audio[s.recording], text[key], *about, s.start, s.end, s.channel)
        )
    return utterances


def read_source(path: Path, encoding: str = "") -> list[Utterance]:
    if (path / "wav.scp").exists():
        utterances = _read_data_dir(path)
    elif path.is_dir() or re.fullmatch(manifests.NAMES, path.name):
        utterances = manifests.read_manifests(path)
    else:
        utterances = spreadsheet.read_utterances(path, encoding)
    if not utterances:
        raise StepsError(
            f"{path}: has no utterances; expected a data directory, lhotse manifests or a spreadsheet"
        )
    return utterances


def _locate(given: str, corpus: Path, *patterns: str) -> Path | None:
    found = [Path(given)] if given else sorted(path for pattern in patterns for path in corpus.glob(pattern))
    found = [path for path in found if not path.is_dir()] or found  # train.csv may have its audio in train/
    if len(found) > 1:
        raise StepsError(f"{corpus}: cannot choose between {some(path.name for path in found)}; name one")
    return found[0] if found else None


def _write_grammar(folder: Path, kind: str, sentences: list[Utterance], vocabulary: set[str]) -> None:
    spoken = {word for utterance in sentences for word in utterance.words} & vocabulary
    if kind == "bigram":
        sets.write_bigram(folder, (utterance.words for utterance in sentences), vocabulary)
    else:
        sets.write_word_list(folder, kind, spoken)


def prepare(corpus: Path, data: Path, options: CorpusOptions) -> None:
    found = {}
    for name in ("train", "test", "dev"):
        if source := _locate(getattr(options, f"{name}_data"), corpus, name, f"{name}.*"):
            found[name] = read_source(source, options.encoding)
        elif name != "dev":
            raise StepsError(f"{corpus}: has no {name} or {name}.csv; give --corpus or --{name}-data")
        sets.write_optional_set(data / name, found.get(name, []))
    if shared := {u.speaker for u in found["train"]} & {u.speaker for u in found["test"]}:
        log.warning("%d speakers are in both train and test: %s", len(shared), some(sorted(shared)))
    arpa = _locate(options.arpa, corpus, grammar.ARPA, f"{grammar.ARPA}.gz")
    if path := _locate(options.lexicon, corpus, "lexicon.txt"):
        lexicon = read_lexicon(path)
    else:
        log.info("  no lexicon is given, so words are spelt in letters")
        words = {word for u in found["train"] for word in u.words} | (
            grammar.arpa_words(arpa) if arpa else set()
        )
        spelt = ((word, tuple(filter(str.isalnum, word.lower()))) for word in words - set(RESERVED_WORDS))
        lexicon = [(word, letters) for word, letters in spelt if letters and word[0] not in "<["]
    sets.save_lexicon(data, lexicon)
    for name in found.keys() - {"train"}:
        if arpa:
            sets.copy_arpa(data / name, arpa)
        else:
            _write_grammar(data / name, options.grammar, found["train"], set(dict(lexicon)))
