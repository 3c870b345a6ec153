"""Times and confidences for the words that our own search has recognized."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from steps_py.acoustic.align.aligner import DetourOptions
from steps_py.acoustic.graph.lang import UNKNOWN
from steps_py.decoding.options import AdaptOptions
from steps_py.io.datadir import DataDir
from steps_py.io.text import read_text, read_transcripts
from steps_py.system.decoding import Decoded, confidences
from steps_py.system.trained import System
from steps_py.system.workbench import Workbench
from steps_py.text.pronouncer import SpokenWord
from steps_py.text.tokens import Token
from steps_py.transcribe.entries import Entries, transcript_of, with_warps
from steps_py.transcribe.finishing import Finishing
from steps_py.transcribe.forced_passes import AlignTask, Passage, timed_words
from steps_py.transcribe.results import Transcript, Word

log = logging.getLogger(__name__)


def _evenly_timed(labels: Sequence[str], start: float, end: float) -> list[Word]:
    times = [round(start + (end - start) * index / len(labels), 6) for index in range(len(labels) + 1)]
    return [Word(label, times[index], times[index + 1]) for index, label in enumerate(labels)]


def _recognized(word: str) -> Token:
    """Return a token for a word of a hypothesis. Its phones are in the system's lang directory already."""
    if word == UNKNOWN:
        return Token(word, (), is_tag=True)
    return Token(word, ((SpokenWord(word, (), "lexicon"),),))


def timed_hypotheses(
    bench: Workbench, system: System, decoded: Decoded, entries: Entries, finishing: Finishing
) -> list[Transcript]:
    """Time the recognized words by aligning them, with the features and transforms of the last pass."""
    hypotheses = read_transcripts(decoded.folder / "hyp")
    sureness = confidences(bench, decoded)
    listing = decoded.folder / "undecoded_utts"
    undecoded = set(read_text(listing).split()) if listing.exists() else set()
    decoding = decoded.task
    if decoding.adaptation.fmllr != "none":
        decoding = replace(decoding, adaptation=AdaptOptions(), first_pass=None, transforms=decoded.folder)
    speakers = DataDir(decoding.data).utt2spk
    passages = {
        piece: Passage([piece], [_recognized(word) for word in words], speakers[piece])
        for piece, words in hypotheses.items()
        if words
    }
    log.info("timing the words ...")
    task = AlignTask(
        decoding,
        system.lang,
        passages,
        DetourOptions(detours=False),
        finishing,
        system.spec.plan.force_align_scale,
    )
    timed = timed_words(task, bench.store.root / "log", bench.jobs) if passages else {}
    transcripts = []
    for key, entry in entries.items():
        words: list[Word] = []
        problems = []
        for piece, segment in entry.pieces.items():
            place = f"from {segment.start:.2f} to {segment.end:.2f} s"
            if piece in undecoded:
                problems.append(f"the search found no path {place}")
            elif piece in passages:
                if piece not in timed:
                    problems.append(f"the words {place} could not be timed, and are spaced evenly")
                own = timed.get(piece) or _evenly_timed(hypotheses[piece], segment.start, segment.end)
                # A lattice compares words with other words only, so it is as sure of those in a tune.
                sure = sureness[piece] if entry.is_speech(piece) else [0.0] * len(own)
                for word, confidence in zip(own, sure, strict=True):
                    words.append(replace(word, position=len(words), confidence=confidence))
        transcripts.append(transcript_of(key, replace(entry, problem="; ".join(problems)), words))
    return with_warps(transcripts, entries, decoding.data)
