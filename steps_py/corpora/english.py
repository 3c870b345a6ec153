"""The sets behind the ready system `english`: speechocean762's `train` split, and synthetic voices."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from steps_py.corpora import piper_voices, sets, speechocean762
from steps_py.corpora.sets import Utterance
from steps_py.io.outputs import staged_file
from steps_py.options import Options, option
from steps_py.text import cmudict


@dataclass(frozen=True)
class CorpusOptions(Options):
    """How much synthetic speech is added."""

    synthetic_sentences: int = option(80, "sentences by each of twelve synthetic voices; 0 for none", low=0)


def _synthetic(real: list[Utterance], count: int, folder: Path) -> list[Utterance]:
    """Return `count` of the real speakers' sentences in each synthetic voice, the longest first."""
    sentences = {tuple(u.words) for u in real if u.words and all(map(cmudict.look_up, u.words))}
    longest_first = sorted(sentences, key=lambda words: (-len(" ".join(words)), words))
    voices = piper_voices.VOICES if count else ()
    return [
        utterance
        for first, voice in enumerate(voices)
        for utterance in piper_voices.speak(
            voice, longest_first[first :: len(voices)][:count], folder / voice.speaker
        )
    ]


def prepare(corpus: Path, data: Path, options: CorpusOptions) -> None:
    """Write the sets. None has audio or text of the corpus's `test` split."""
    root = speechocean762.find_root(corpus, data)
    rated, _ = speechocean762.read_split(root, "train")
    held_out = speechocean762.held_out_children([u for u in rated if speechocean762.is_child(u)])
    real = [u for u in rated if u.speaker not in held_out]
    synthetic = _synthetic(real, options.synthetic_sentences, data / "local/synthetic")

    # Users' words get CMUdict's pronunciations, so the model has to learn from those too.
    words = {word for u in rated for word in u.words or ()}
    lexicon = [(word, phones) for word in sorted(words) for phones in cmudict.look_up(word)]
    lacking = words - dict(lexicon).keys()
    lexicon += [entry for entry in speechocean762.unstressed_lexicon(root) if entry[0] in lacking]
    sets.save_lexicon(data, lexicon)

    if (root / "resource/scores.json").is_file():
        with staged_file(data / "local/scores.json", "prepare") as path:
            shutil.copyfile(root / "resource/scores.json", path)

    sets.write_set(data / "train", real + synthetic)
    sets.write_set(data / "rated", rated)
    sets.write_set(data / "child_heldout", [u for u in rated if u.speaker in held_out])
    sets.write_bigram(data / "child_heldout", (u.words or () for u in real), words)
