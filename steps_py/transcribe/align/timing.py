"""From frames to seconds, and from an alignment's visits to words with their status and score."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from steps_py.acoustic.align.aligner import ForcedAlignment
from steps_py.acoustic.align.transcript_graph import BETWEEN_WORDS, FILLER
from steps_py.acoustic.align.visits import Visit, score_of
from steps_py.acoustic.graph.extend_lang import plain_phone_names
from steps_py.acoustic.graph.lang import NOISE, UNKNOWN, Lang
from steps_py.features.loader import FeatureOptions
from steps_py.features.make import data_extractor
from steps_py.frontend.interface import BaseFrontEnd
from steps_py.io.conf import read_conf
from steps_py.io.datadir import DataDir, Segment
from steps_py.text.tokens import Token
from steps_py.transcribe.results import Phone, Status, Word


def frame_edges(front_end: BaseFrontEnd, segment: Segment, frames: int) -> np.ndarray:
    """Return the frames + 1 times, in seconds of the recording, at which a segment's frames meet.

    A frame stands for the time around the centre of its window. The outer two reach the segment's ends.
    """
    edges = (
        segment.start + front_end.first_frame_centre + (np.arange(frames + 1) - 0.5) * front_end.frame_shift
    )
    edges = np.clip(edges, segment.start, segment.end)
    edges[0] = segment.start
    edges[-1] = segment.end
    return edges


class WordTimer:
    """Turns alignments of a data directory's features into timed words."""

    def __init__(self, data: DataDir, lang: Lang) -> None:
        self._extractor = data_extractor(
            data, FeatureOptions.parse(read_conf(data.path / "conf/mfcc.conf")), warps_are_new=True
        )
        self._segments = data.sources().segments
        self._names = plain_phone_names(lang) | {FILLER: NOISE}

    def words(self, fit: ForcedAlignment, tokens: Sequence[Token], frames: Mapping[str, int]) -> list[Word]:
        """Return a passage's words in order of time. `frames` has the length of each of its pieces."""
        edges = [
            frame_edges(self._extractor.front_end_of(piece), self._segments[piece], count)
            for piece, count in frames.items()
        ]
        starts = np.concatenate([own[:-1] for own in edges])
        ends = np.concatenate([own[1:] for own in edges])
        words: list[Word] = []
        skipped = sorted(set(range(len(tokens))) - {visit.word for visit in fit.visits}, reverse=True)

        def add_skipped(before: int) -> None:
            time = words[-1].end if words else microseconds(starts[0])
            while skipped and skipped[-1] < before:
                position = skipped.pop()
                token = tokens[position]
                word = Word(token.label, time, time, "skipped", position, 0.0 if token.readings else None)
                words.append(_tied_to_text(word, token, reading=0))

        for visit in fit.visits:
            if not visit.repeated:
                add_skipped(visit.word)
            phones = []
            for span in visit.spans:
                score = None if span.goodness is None else score_of(span.goodness)
                phones.append(
                    Phone(
                        self._names[span.phone],
                        microseconds(starts[span.start]),
                        microseconds(ends[span.end - 1]),
                        score,
                    )
                )
            words.append(_word(visit, tokens, tuple(phones)))
        add_skipped(len(tokens))
        return words


def _word(visit: Visit, tokens: Sequence[Token], phones: tuple[Phone, ...]) -> Word:
    start = phones[0].start
    end = phones[-1].end
    if visit.word == BETWEEN_WORDS:
        return Word(UNKNOWN, start, end, "extra", phones=phones)
    token = tokens[visit.word]
    status: Status = "misread" if visit.filled else "ok"
    if not token.readings:
        status = "noise" if token.is_tag else "unknown"
    if visit.repeated:
        status = "repeated"
    word = Word(
        token.label, start, end, status, visit.word, visit.score if token.readings else None, None, phones
    )
    return _tied_to_text(word, token, visit.reading)


def _tied_to_text(word: Word, token: Token, reading: int) -> Word:
    """Add how the word was read, and where it stands in the user's text."""
    said = token.readings[reading] if token.readings else ()
    return replace(
        word,
        spoken=" ".join(own.name for own in said).lower(),
        guessed=any(own.source == "guess" for own in said),
        written=token.written,
        text_index=token.item,
        text_span=None if token.item is None else token.span,
    )


def microseconds(time: float) -> float:
    """Round a time to a microsecond, exactly as a TextGrid's length is rounded."""
    return round(float(time), 6)
