"""An utterance as the page shows it: the user's own text, with each timed word at its place."""

from typing import Any

from steps_py.transcribe.results import Transcript, Word

Piece = str | list[Any]  # text between words, or a word in the form that text.js reads


def _rounded(value: float | None, decimals: int) -> float | None:
    return None if value is None else round(float(value), decimals)


def sureness(word: Word) -> float | None:
    """Return a recognized word's confidence, or an aligned word's score; both run from 0 to 1."""
    return word.score if word.confidence is None else word.confidence


def _word(word: Word, shown: str) -> Piece:
    # Lists make a page half the size that named fields would.
    phones = [
        [p.label, round(p.start, 4), round(p.end, 4), _rounded(p.score, 2), _rounded(p.rating, 1), p.heard]
        for p in word.phones
    ]
    times = round(word.start, 4), round(word.end, 4)
    return [
        shown,
        *times,
        word.status,
        _rounded(sureness(word), 2),
        _rounded(word.rating, 1),
        word.guessed,
        phones,
    ]


def pieces_of(transcript: Transcript) -> list[Piece]:
    """Return an utterance's words and the text between them, in the order of reading.

    All of the written text is there, as written. Repeated words and extra speech are put in at a space.
    """
    text = transcript.written
    if not any(word.text_span for word in transcript.words) and (transcript.words or not text):
        return [piece for word in transcript.words for piece in (_word(word, word.label), " ")][:-1]
    pieces: list[Piece] = []
    added: list[Piece] = []  # since the last word of the text
    done = 0
    for word in transcript.words:
        if word.status in ("repeated", "extra") or not word.text_span:
            added += [_word(word, word.label), " "]
            continue
        start, end = word.text_span
        closing, space, opening = text[done:start].rpartition(" ")
        pieces += [closing + space, *added, opening, _word(word, text[start:end])]
        added = []
        done = end
    pieces += [text[done:], *([" ", *added[:-1]] if added else [])]
    return [piece for piece in pieces if piece]
