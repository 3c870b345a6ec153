"""From frames to seconds, and from an alignment's visits to words with their status and score."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from steps_py.acoustic.align.aligner import ForcedAlignment
from steps_py.acoustic.align.transcript_graph import BETWEEN_WORDS, FILLER
from steps_py.acoustic.align.visits import Visit, score_of
from steps_py.acoustic.graph.lang import NOISE, UNKNOWN, Lang
from steps_py.features.loader import FeatureOptions
from steps_py.features.make import data_extractor
from steps_py.frontend.interface import BaseFrontEnd
from steps_py.io.conf import read_conf
from steps_py.io.datadir import DataDir, Segment
from steps_py.text.spelling import Speller, is_noise_tag
from steps_py.transcribe.results import Phone, Status, Word


class Token(NamedTuple):
    """A word of a transcript: as it is shown, and as the lexicon spells it."""

    label: str
    entry: str


def _in_own_case(written: str, entry: str) -> str:
    at = written.lower().find(entry.lower())
    own = written[at : at + len(entry)]
    return own if at >= 0 and own.lower() == entry.lower() else entry


def _tokens_of(written: str, speller: Speller) -> list[Token]:
    entries = speller.spell([written])
    if entries and not any(entry in speller.vocabulary and entry != UNKNOWN for entry in entries):
        return [Token(written, UNKNOWN)]
    # Of a word such as here-ish, the lexicon may have only some parts.
    return [
        Token(_in_own_case(written, entry), entry if entry in speller.vocabulary else UNKNOWN)
        for entry in entries
    ]


def tokens_of(words: Sequence[str], speller: Speller) -> list[Token]:
    """Look up a transcript's words. Known ones keep their case but not punctuation; others stay whole."""
    tokens = []
    at = 0
    while at < len(words):
        # A noise tag may be several words long; a CTM's label may not.
        opens_tag = speller.options.noise_tags and words[at].startswith(("<", "[", "{"))
        ends = range(at + 2, min(at + 10, len(words)) + 1) if opens_tag else ()
        end = next((end for end in ends if is_noise_tag(" ".join(words[at:end]))), at + 1)
        tokens += _tokens_of("_".join(words[at:end]), speller)
        at = end
    return tokens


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
        self._lang = lang
        has_positions = (lang.path / "phones/word_boundary.int").exists()
        self._names = {
            number: name[:-2] if has_positions and name[-2:] in ("_B", "_I", "_E", "_S") else name
            for name, number in lang.phones.items()
        } | {FILLER: NOISE}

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
                score = 0.0 if self._is_known(tokens[position]) else None
                words.append(Word(tokens[position].label, time, time, "skipped", position, score))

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
            words.append(self._word(visit, tokens, phones))
        add_skipped(len(tokens))
        return words

    def _is_known(self, token: Token) -> bool:
        return token.entry != UNKNOWN and self._lang.knows(token.entry)

    def _word(self, visit: Visit, tokens: Sequence[Token], phones: list[Phone]) -> Word:
        start = phones[0].start
        end = phones[-1].end
        if visit.word == BETWEEN_WORDS:
            return Word(UNKNOWN, start, end, "extra", phones=tuple(phones))
        token = tokens[visit.word]
        status: Status = "misread" if visit.filled else "ok"
        score = None
        if self._is_known(token):
            score = visit.score
        else:
            status = "noise" if is_noise_tag(token.label) else "unknown"
        return Word(
            token.label,
            start,
            end,
            "repeated" if visit.repeated else status,
            visit.word,
            score,
            None,
            tuple(phones),
        )


def microseconds(time: float) -> float:
    """Round a time to a microsecond, exactly as a TextGrid's length is rounded."""
    return round(float(time), 6)
