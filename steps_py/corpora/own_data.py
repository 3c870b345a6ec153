"""The user's own speech: folders of audio, sheets, lhotse manifests or data directories."""

import logging
from dataclasses import dataclass
from pathlib import Path

from steps_py.corpora import children, language, sets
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
    folds: int = option(0, "cross-validate by speaker: write <data>/fold1, fold2 and so on", low=0)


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


def _stratum(utterance: Utterance) -> tuple[object, ...]:
    return utterance.age or 0, utterance.age_group, utterance.sex


def _split(corpus: Path, options: CorpusOptions) -> dict[str, dict[str, list[Utterance]]]:
    """Split one source by speaker. Returns the sets of each fold by its folder, which is "" for one split."""
    utterances = read_source(corpus, options.encoding, options.tier)
    speakers = len({utterance.speaker for utterance in utterances})
    how = "a sheet names them in a column `speaker`, and a folder has a subfolder for each"
    if speakers < (needed := max(options.folds, 2)):
        raise StepsError(f"{corpus}: this split needs {needed} speakers, but it has {speakers}; {how}")
    if speakers == len(utterances):
        log.warning(
            "%s: each utterance is a speaker of its own, so a person may be in both train and test; %s",
            corpus,
            how,
        )
    if not options.folds:
        return {"": children.split_by_speaker(utterances, _stratum)}
    folds = children.folds_by_speaker(utterances, _stratum, options.folds)
    return {f"fold{number}": fold for number, fold in enumerate(folds, 1)}


def _read_sets(corpus: Path, options: CorpusOptions) -> dict[str, dict[str, list[Utterance]]]:
    """Return the sets as `_split` does: the user's own if there are any, else those of a split."""
    given = {"train": options.train_data, "test": options.test_data, "dev": options.dev_data}
    sources = {name: _locate(path, corpus, (name, f"{name}.*")) for name, path in given.items()}
    is_one_source = not sources["train"] and not sources["test"]
    if options.folds == 1 or (options.folds and not is_one_source):
        raise StepsError(
            "--folds takes 2 or more, and one sheet or folder as the corpus, with no train or test"
        )
    if is_one_source and not sources["dev"]:
        return _split(corpus, options)
    for name in ("train", "test"):
        if not sources[name]:
            raise StepsError(f"{corpus}: has no {name} or {name}.csv; give --corpus or --{name}-data")
    found = {
        name: read_source(path, options.encoding, options.tier) for name, path in sources.items() if path
    }
    if shared := {u.speaker for u in found["train"]} & {u.speaker for u in found["test"]}:
        log.warning("%d speakers are in both train and test: %s", len(shared), some(sorted(shared)))
    return {"": found}


def prepare(corpus: Path, data: Path, options: CorpusOptions) -> None:
    """Write the sets train, test and perhaps dev, with the lexicon and grammars.

    `corpus` is a folder that has a source for each set, or one source, which is split by speaker.
    """
    folds = _read_sets(corpus, options)
    home = corpus.parent if corpus.is_file() else corpus
    lexicon = _locate(options.lexicon, home, *_LEXICON_NAMES)
    arpa = _locate(options.arpa, home, *_ARPA_NAMES)
    for stale in sorted(data.glob("fold[0-9]*/*/utt2spk")) if options.folds else ():
        if stale.parents[1].name not in folds:
            sets.write_optional_set(stale.parent, [])  # left by a split into more folds
    for folder, splits in folds.items():
        found = {}
        for name in ("train", "test", "dev"):
            if sets.write_optional_set(data / folder / name, splits.get(name, [])):
                found[name] = splits[name]
        language.write_language(data / folder, found, "train", lexicon, arpa, options)
