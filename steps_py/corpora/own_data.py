"""The user's own speech: folders of audio, sheets, lhotse manifests or data directories."""

import logging
from dataclasses import dataclass
from pathlib import Path

from steps_py.corpora import language, sets
from steps_py.corpora.language import LanguageOptions
from steps_py.errors import StepsError, some
from steps_py.options import option
from steps_py.sources import any_source
from steps_py.sources.utterances import Utterance

log = logging.getLogger(__name__)

# Where to look in <corpus>. A group is tried only if those before it find nothing.
_LEXICON_NAMES = (("lexicon.txt",), ("lexiconp.txt",), ("lexicon.txt.*", "lexiconp.txt.*", "*.dic", "*.dict"))
_ARPA_NAMES = (("lm.arpa", "lm.arpa.gz"), ("*.arpa", "*.arpa.*", "*.lm", "*.lm.gz"))


@dataclass(frozen=True)
class CorpusOptions(LanguageOptions):
    """Options of the own_data recipe."""

    train_data: str = option("", "by default, <corpus>/train or train.*")
    test_data: str = option("", "by default, <corpus>/test or test.*")
    dev_data: str = option("", "by default, <corpus>/dev or dev.*, if it is there")
    lexicon: str = option("", "by default, <corpus>/lexicon.txt; failing that, words are spelt in letters")
    arpa: str = option("", "by default, <corpus>/lm.arpa; failing that, --grammar")
    encoding: str = option("", "of files that are not Unicode, such as cp1252")
    tier: str = option("", "the tiers or speakers of timed transcripts to read; by default, all speech")


def read_source(path: Path, encoding: str = "", tier: str = "") -> list[Utterance]:
    """Return the transcribed utterances of a source, with the ages and sexes that it gives."""
    source = any_source.read_source(
        path, transcripts="require", about_speakers=True, encoding=encoding, tier=tier
    )
    lacking = [key for key, why in source.skipped.items() if why == any_source.NO_TRANSCRIPT]
    if lacking and source.kind == "data_dir":
        raise StepsError(f"{path / 'text'}: these utterances are missing from it: {some(lacking)}")
    return source.utterances


def _locate(given: str, corpus: Path, *groups: tuple[str, ...]) -> Path | None:
    """Return the path that was given, or else the one file in `corpus` that a group of patterns matches."""
    if given:
        return Path(given)
    for patterns in groups:
        found = sorted({path for pattern in patterns for path in corpus.glob(pattern)})
        found = [path for path in found if not path.name.startswith(".")]
        found = [
            path for path in found if not path.is_dir()
        ] or found  # train.csv may have its audio in train/
        if len(found) > 1:
            raise StepsError(f"{corpus}: cannot choose between {some(path.name for path in found)}; name one")
        if found:
            log.info("  found %s", found[0])
            return found[0]
    return None


def prepare(corpus: Path, data: Path, options: CorpusOptions) -> None:
    """Write the sets train, test and perhaps dev, with the lexicon and grammars."""
    found = {}
    for name, given in (
        ("train", options.train_data),
        ("test", options.test_data),
        ("dev", options.dev_data),
    ):
        if source := _locate(given, corpus, (name, f"{name}.*")):
            found[name] = read_source(source, options.encoding, options.tier)
        elif name != "dev":
            raise StepsError(f"{corpus}: has no {name} or {name}.csv; give --corpus or --{name}-data")
        sets.write_optional_set(data / name, found.get(name, []))
    if shared := {u.speaker for u in found["train"]} & {u.speaker for u in found["test"]}:
        log.warning("%d speakers are in both train and test: %s", len(shared), some(sorted(shared)))
    lexicon = _locate(options.lexicon, corpus, *_LEXICON_NAMES)
    arpa = _locate(options.arpa, corpus, *_ARPA_NAMES)
    language.write_language(data, found, "train", lexicon, arpa, options)
