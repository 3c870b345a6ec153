"""Transcribing without a grammar: Whisper proposes the words, and our aligner checks and times them."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from steps_py.acoustic.align.aligner import DetourOptions
from steps_py.errors import OTHER_LANGUAGE_ADVICE, StepsError, some
from steps_py.external import whisper
from steps_py.external.whisper_conversion import converted
from steps_py.frontend.encoder.networks import RATE
from steps_py.frontend.waveform.signals import resampled
from steps_py.io.datadir import DataDir, split_groups
from steps_py.system.workbench import Workbench
from steps_py.text.pronouncer import Pronouncer
from steps_py.text.tokens import tokens_of
from steps_py.transcribe.audio.survey import SurveyedAudio
from steps_py.transcribe.entries import Entries, transcript_of
from steps_py.transcribe.forced_passes import Passage
from steps_py.transcribe.results import Transcript, Word

log = logging.getLogger(__name__)

WINDOW_SECONDS = 30.0  # what Whisper hears at once. It takes as long over less, and does worse.
DETOURS = DetourOptions()
_LEAST_UNHEARD_SECONDS = 0.5  # less is a breath or a false start


class Hearing(dict[str, Passage]):
    """What Whisper hears in each window, by the name of its first piece.

    `foreign` names the windows that do not sound like English.
    """

    def __init__(self) -> None:
        super().__init__()
        self.foreign: set[str] = set()


def ready_whisper(model: str) -> str:
    """Return a model's full name or folder, after downloading and preparing it if need be."""
    if not all(map(find_spec, whisper.PACKAGES)):
        raise StepsError(
            "transcribing any words needs Whisper's decoder: pip install 'steps-py[whisper]'. "
            "Or give the words to listen for, with --grammar"
        )
    model = whisper.full_name(model)
    converted(model)
    return model


def windows(entry: SurveyedAudio) -> Iterator[list[str]]:
    """Yield an utterance's pieces in runs that together last no longer than Whisper's window."""
    run: list[str] = []
    total = 0.0
    for piece, segment in entry.pieces.items():
        seconds = segment.end - segment.start
        # Music goes by itself, so that the words that Whisper makes of it do not mingle with real ones.
        if run and (total + seconds > WINDOW_SECONDS or entry.is_speech(piece) != entry.is_speech(run[0])):
            yield run
            run = []
            total = 0.0
        run.append(piece)
        total += seconds
    yield run


def _texts(model: str, data_dir: Path, runs: Sequence[Sequence[str]]) -> dict[str, whisper.Heard]:
    """Return what Whisper makes of each run of pieces, by the name of its first."""
    decoder = whisper.WhisperDecoder(model)
    run_of = {piece: run for run in runs for piece in run}
    samples: dict[str, np.ndarray] = {}
    texts = {}
    for piece, audio in DataDir(data_dir).sources().read(run_of):
        samples[piece] = resampled(audio, audio.rate, RATE)[:]
        run = run_of[piece]
        if all(own in samples for own in run):
            texts[run[0]] = decoder.hear(np.concatenate([samples.pop(own) for own in run]))
    return texts


def hear(model: str, pieces: Path, entries: Entries, pronouncer: Pronouncer, bench: Workbench) -> Hearing:
    """Return what Whisper hears in each window, by the name of its first piece. Noise tags are left out."""
    log.info("listening with %s ...", model)
    runs = {run[0]: (run, entry.speaker) for entry in entries.values() for run in windows(entry)}
    parts = split_groups({name: [name] for name in runs}, bench.jobs.nj)
    tasks = [(model, pieces, [runs[name][0] for name in part]) for part in parts if part]
    passages = Hearing()
    for texts in bench.jobs.run(bench.store.root / "log/whisper", _texts, tasks):
        for name, heard in texts.items():
            run, speaker = runs[name]
            tokens = [token for token in tokens_of(heard.text, pronouncer) if not token.is_tag]
            passages[name] = Passage(run, tokens, speaker)
            if tokens and not heard.is_english:
                passages.foreign.add(name)
    return passages


def _recognized(word: Word, position: int, is_speech: bool) -> Word:
    confidence = (word.score or 0.0) if is_speech else 0.0
    return replace(
        word,
        status="ok",
        position=position,
        confidence=confidence,
        written="",
        text_index=None,
        text_span=None,
    )


def transcript(
    key: str, entry: SurveyedAudio, passages: Hearing, aligned: Mapping[str, Sequence[Word]]
) -> Transcript:
    """Return an utterance with those of Whisper's words that the aligner could place.

    Doubts name the others, any speech that is left without words, and any that is not in English. `passages`
    and `aligned` go by the first piece of each window.
    """
    words: list[Word] = []
    not_found: list[str] = []
    unheard = 0.0  # seconds
    for name in (piece for piece in entry.pieces if piece in passages):
        if name not in aligned:
            not_found += [token.label for token in passages[name].tokens]
            unheard += sum(
                entry.pieces[piece].end - entry.pieces[piece].start for piece in passages[name].pieces
            )
        for word in aligned.get(name, ()):
            if word.status == "skipped":
                not_found.append(word.label)
            elif word.status in ("extra", "repeated"):
                unheard += word.end - word.start
            else:
                words.append(_recognized(word, len(words), entry.is_speech(name)))
    doubts = list(entry.doubts)
    if foreign := [name for name in entry.pieces if name in passages.foreign and entry.is_speech(name)]:
        start = entry.pieces[foreign[0]].start
        doubts.append(f"the speech from {start:.1f} s does not sound like English; {OTHER_LANGUAGE_ADVICE}")
    if not_found:
        doubts.append(
            f"{len(not_found)} of Whisper's words are not in the audio, and are left out: {some(not_found)}"
        )
    if unheard >= _LEAST_UNHEARD_SECONDS or not words:
        doubts.append(f"Whisper gave no words for {unheard:.1f} s that may be speech")
    return transcript_of(key, replace(entry, doubts=tuple(doubts)), words)
