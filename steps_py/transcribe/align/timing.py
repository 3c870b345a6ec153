"""From frames to seconds, and from an alignment's visits to words with their status and score."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from steps_py.acoustic.align.aligner import ForcedAlignment
from steps_py.acoustic.align.phone_states import PhoneStates
from steps_py.acoustic.align.transcript_graph import BETWEEN_WORDS, FILLER
from steps_py.acoustic.align.visits import Visit, score_of
from steps_py.acoustic.graph.lang import NOISE, UNKNOWN
from steps_py.frontend.interface import BaseFrontEnd
from steps_py.io.datadir import Segment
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


def timed_words(
    alignment: ForcedAlignment, tokens: Sequence[Token], times: Sequence[np.ndarray], phones: PhoneStates
) -> list[Word]:
    """Return a passage's words in order of time. `times` has the `frame_edges` of each of its pieces."""
    starts = np.concatenate([edges[:-1] for edges in times])
    ends = np.concatenate([edges[1:] for edges in times])
    words: list[Word] = []
    skipped = sorted(set(range(len(tokens))) - {visit.word for visit in alignment.visits}, reverse=True)

    def add_skipped(before: int) -> None:
        time = words[-1].end if words else microseconds(starts[0])
        while skipped and skipped[-1] < before:
            position = skipped.pop()
            token = tokens[position]
            score = 0.0 if _can_be_judged(token, phones) else None
            words.append(_tied_to_text(Word(token.label, time, time, "skipped", position, score), token, 0))

    for visit in alignment.visits:
        if not visit.repeated:
            add_skipped(visit.word)
        timed = tuple(
            Phone(
                NOISE if span.phone == FILLER else phones.names[span.phone],
                microseconds(starts[span.start]),
                microseconds(ends[span.end - 1]),
                None if span.goodness is None else score_of(span.goodness),
            )
            for span in visit.spans
        )
        if visit.word == BETWEEN_WORDS:
            words.append(Word(UNKNOWN, timed[0].start, timed[-1].end, "extra", phones=timed))
        else:
            words.append(_word(visit, tokens[visit.word], timed, phones))
    add_skipped(len(tokens))
    return words


def _can_be_judged(token: Token, phones: PhoneStates) -> bool:
    """Tell whether a token has a phone of speech. An entry such as `[laughter] spn` has none."""
    ways = (way for reading in token.readings for word in reading for way in word.pronunciations)
    return any(not phones.speech_names.isdisjoint(way) for way in ways)


def _word(visit: Visit, token: Token, timed: tuple[Phone, ...], phones: PhoneStates) -> Word:
    status: Status = "misread" if visit.filled else "ok"
    score: float | None = visit.score
    if not _can_be_judged(token, phones):
        status = "noise" if token.is_tag else "unknown"
        score = None
    if visit.repeated:
        status = "repeated"
    word = Word(token.label, timed[0].start, timed[-1].end, status, visit.word, score, None, timed)
    return _tied_to_text(word, token, visit.reading)


def _tied_to_text(word: Word, token: Token, reading: int) -> Word:
    """Add how the word was read, and where it stands in the user's text."""
    said = token.readings[reading] if token.readings else ()
    return replace(
        word,
        spoken=" ".join(part.name for part in said).lower(),
        guessed=any(part.source == "guess" for part in said),
        written=token.written,
        text_index=token.item,
        text_span=None if token.item is None else token.span,
    )


def microseconds(time: float) -> float:
    """Round a time to a microsecond, exactly as a TextGrid's length is rounded."""
    return round(float(time), 6)
