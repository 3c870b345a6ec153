"""MyST (LDC2021S05): children of grades 3 to 5 talking with a science tutor."""

import re
from pathlib import Path

from steps_py.corpora import children, sets
from steps_py.corpora.language import LanguageOptions
from steps_py.errors import StepsError
from steps_py.io.text import default_encoding, read_text
from steps_py.sources.find_files import find_files
from steps_py.sources.utterances import Utterance

CorpusOptions = LanguageOptions

_SPLITS = {"train": "train", "development": "dev", "dev": "dev", "test": "test"}
_UNCLEAR = r"\(\(\s*\)\)|\(\s*\*?\s*\)|[<\[]\s*(?:indiscernible|[iu]naudible|unclear)[^>\]]*[>\]]"
_DISCARD = re.compile(r"<\s*discard\s*>", re.I)


def prepare(corpus: Path, data: Path, options: LanguageOptions) -> None:
    """Write the corpus's own train, development and test splits, which share no speaker."""
    transcripts = {path.with_suffix(""): path for path in find_files(corpus, r".*\.trn")}
    # A copy that was converted to WAV may still have its FLAC files; those are taken.
    found = [*find_files(corpus, r".*\.wav"), *find_files(corpus, r".*\.flac")]
    recordings = {path.with_suffix(""): path for path in found}
    splits: dict[str, list[Utterance]] = {name: [] for name in children.SET_NAMES}
    strays = []
    untranscribed = []
    wordless = []
    for stem, path in recordings.items():
        split, speaker, _session = ["", "", "", *path.absolute().parts][-4:-1]
        if split.lower() not in _SPLITS:
            strays.append(path)
        elif stem not in transcripts:
            untranscribed.append(path)
        else:
            text = read_text(transcripts[stem], default_encoding() or "latin-1")
            words = children.clean_words(text, _UNCLEAR)
            if children.has_words(words) and not _DISCARD.search(text):
                utterance = Utterance(sets.as_id(path.stem), sets.as_id(speaker), path, words)
                splits[_SPLITS[split.lower()]].append(utterance)
            else:
                wordless.append(path)
    if len(strays) == len(recordings):
        raise StepsError(f"{corpus}: holds no MyST audio, such as data/train/<speaker>/<session>/*.flac")
    sets.report_left_out(data, "stray_audio", strays, "audio files are in no split, and are left out")
    sets.report_left_out(data, "untranscribed", untranscribed, "audio files have no .trn, and are left out")
    sets.report_left_out(data, "wordless", wordless, "utterances have no words or are marked <discard>")
    children.write_corpus(corpus, data, splits, options)
