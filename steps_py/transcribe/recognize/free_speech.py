"""Transcribing without a grammar: Whisper proposes the words, and our aligner checks and times them."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import ClassVar, NamedTuple

import numpy as np

from steps_py.acoustic.align.aligner import DetourOptions
from steps_py.errors import OTHER_LANGUAGE_ADVICE, StepsError, some
from steps_py.external import whisper
from steps_py.external.whisper_conversion import converted
from steps_py.frontend.encoder.networks import RATE
from steps_py.frontend.waveform.signals import resampled
from steps_py.system.trained import System
from steps_py.text.pronouncer import Pronouncer
from steps_py.text.tokens import tokens_of
from steps_py.transcribe.align.core import align
from steps_py.transcribe.align.scorer import Passage
from steps_py.transcribe.audio.survey import SpeechPiece, UtteranceAudio
from steps_py.transcribe.models import Models
from steps_py.transcribe.results import Transcript, Word
from steps_py.transcribe.speakers import AudioOptions, Text
from steps_py.transcribe.workers import Workers

log = logging.getLogger(__name__)

WINDOW_SECONDS = 30.0  # what Whisper hears at once. It takes as long over less, and does worse.
_WHISPER_SHARE = 0.85  # of the time, roughly, for the progress bar
_LEAST_UNHEARD_SECONDS = 0.5  # less is a breath or a false start


def ready_whisper(model: str) -> str:
    """Return a model's full name or folder, after downloading and preparing it if need be."""
    if not find_spec(whisper.PACKAGE):
        raise StepsError(
            "transcribing any words needs Whisper's decoder: pip install 'steps-py[whisper]'. "
            "Or give the words to listen for, with --grammar"
        )
    model = whisper.full_name(model)
    converted(model)
    return model


def windows(pieces: Sequence[SpeechPiece]) -> Iterator[list[SpeechPiece]]:
    """Yield an utterance's pieces in runs that together last no longer than Whisper's window."""
    run: list[SpeechPiece] = []
    for piece in pieces:
        is_full = sum(earlier.seconds for earlier in run) + piece.seconds > WINDOW_SECONDS
        # Music goes by itself, so that the words that Whisper makes of it do not mingle with real ones.
        if run and (is_full or piece.is_speech != run[0].is_speech):
            yield run
            run = []
        run.append(piece)
    yield run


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


class _Window(NamedTuple):
    """What Whisper has heard in a run of pieces, and whether that does not sound like English."""

    passage: Passage
    is_foreign: bool

    @property
    def first(self) -> SpeechPiece:
        return self.passage.pieces[0]


def _transcript(
    utterance: UtteranceAudio, heard: Sequence[_Window], aligned: Mapping[str, Sequence[Word]]
) -> Transcript:
    """Return an utterance with those of Whisper's words that the aligner could place.

    Doubts name the others, any speech that is left without words, and any that is not in English. `aligned`
    goes by the first piece of each window.
    """
    words: list[Word] = []
    not_found: list[str] = []
    unheard = 0.0  # seconds
    for window in heard:
        if window.first.name not in aligned:
            not_found += [token.label for token in window.passage.tokens]
            unheard += sum(piece.seconds for piece in window.passage.pieces)
        for word in aligned.get(window.first.name, ()):
            if word.status == "skipped":
                not_found.append(word.label)
            elif word.status in ("extra", "repeated"):
                unheard += word.end - word.start
            else:
                words.append(_recognized(word, len(words), window.first.is_speech))
    doubts = list(utterance.doubts)
    if foreign := [window.first.segment.start for window in heard if window.is_foreign]:
        doubts.append(
            f"the speech from {foreign[0]:.1f} s does not sound like English; {OTHER_LANGUAGE_ADVICE}"
        )
    if not_found:
        doubts.append(
            f"{len(not_found)} of Whisper's words are not in the audio, and are left out: {some(not_found)}"
        )
    if unheard >= _LEAST_UNHEARD_SECONDS or not words:
        doubts.append(f"Whisper gave no words for {unheard:.1f} s that may be speech")
    return replace(utterance.transcript(words), doubts=tuple(doubts))


@dataclass(frozen=True)
class FreeSpeech:
    """The task that transcribes any words. `weights` tells apart what has stood under the name `model`."""

    shares_set_up: ClassVar[bool] = False
    longest_segment: ClassVar[float] = 0
    audio: AudioOptions
    model: str
    weights: str

    @staticmethod
    def prepare(model: str, system: System, audio: AudioOptions) -> "FreeSpeech":
        """Return the task, with the Whisper `model` at hand; by default that of the system's encoder."""
        model = ready_whisper(model or getattr(system.spec.front_end.config, "encoder", "base"))
        log.info("listening with %s ...", model)
        audio = replace(audio, cut_above=min(audio.cut_above, WINDOW_SECONDS))
        return FreeSpeech(audio, model, converted(model).name)

    def __call__(
        self,
        models: Models,
        utterances: Sequence[UtteranceAudio],
        texts: Mapping[str, Text],
        workers: Workers,
    ) -> list[Transcript]:
        decoder = models.whisper(self.model, workers.count)
        pronouncer = Pronouncer(models.vocabulary, models.saved.system.spec.text)

        def hear(run: Sequence[SpeechPiece]) -> _Window:
            samples = np.concatenate([resampled(piece.audio, piece.audio.rate, RATE)[:] for piece in run])
            heard = decoder.hear(samples)
            tokens = [token for token in tokens_of(heard.text, pronouncer) if not token.is_tag]
            return _Window(Passage(run, tokens), bool(tokens) and run[0].is_speech and not heard.is_english)

        runs = [run for utterance in utterances for run in windows(utterance.pieces)]
        heard = {window.first.name: window for window in workers.for_share(_WHISPER_SHARE).map(hear, runs)}
        aligned: dict[str, list[Word]] = {}
        if spoken := {name: window.passage for name, window in heard.items() if window.passage.tokens}:
            options = models.core_options(DetourOptions(), self.audio.refine_edges)
            aligned = align(spoken, models.scorer(), options, workers.for_share(1 - _WHISPER_SHARE)).words
        return [
            _transcript(
                utterance, [heard[piece.name] for piece in utterance.pieces if piece.name in heard], aligned
            )
            for utterance in utterances
        ]
