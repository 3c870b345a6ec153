"""The alignment core with a scorer that is no GMM, and the parts that keep it in memory and on the cores."""

import threading

import numpy as np
import pytest

from steps_py.acoustic.align.phone_states import HmmState, PhoneHmm, PhoneStates
from steps_py.io.datadir import Segment
from steps_py.io.recording import Recording
from steps_py.text.pronouncer import SpokenWord
from steps_py.text.tokens import Token
from steps_py.transcribe.align.core import CoreOptions, align
from steps_py.transcribe.align.scorer import Passage, PieceScores
from steps_py.transcribe.audio import spool
from steps_py.transcribe.audio.survey import SpeechPiece
from steps_py.transcribe.workers import Workers

RATE = 8000
TONES = {"A": 400, "B": 1200, "C": 2000, "D": 2800}
WORDS = {"ab": "AB", "cab": "CAB", "dad": "DAD", "cd": "CD", "[bang]": "~"}


class ToneScorer:
    """Scores each 10 ms by its power at each tone: one output for all five states of a phone."""

    frame_shift = 0.01
    phones = PhoneStates(
        {
            number: PhoneHmm(
                name,
                [HmmState([number - 1], ((at, 0.1), (at + 1, 2.3))) for at in range(5)],
                is_speech=name in TONES,
            )
            for number, name in enumerate([*TONES, "-", "~"], 1)
        },
        pauses=[5],
    )

    def score(self, passages, detours, workers):
        return {piece.name: self.of(piece) for passage in passages for piece in passage.pieces}

    def of(self, piece):
        frames = piece.audio[:].reshape(-1, 80)
        power = np.abs(np.fft.rfft(frames)[:, [hertz // 100 for hertz in TONES.values()]]) ** 2
        scores = np.log(np.column_stack([power + 1, np.full((len(frames), 2), [1e7, 1e6])]), dtype=np.float32)
        times = piece.segment.start + np.arange(len(frames) + 1) * self.frame_shift
        return PieceScores(times, lambda first, end: scores[first:end])


def piece_of(sounds, start=0.0):
    """Each character lasts 0.2 s: a tone, or silence."""
    hertz = np.repeat([TONES.get(sound, 0) for sound in sounds], RATE // 5)
    samples = (8000 * np.sin(2 * np.pi * hertz * np.arange(len(hertz)) / RATE)).astype(np.float32)
    audio = Recording(RATE, 1, len(samples), lambda first, count: samples[first : first + count, None])
    return SpeechPiece(f"at {start}", Segment("r", start, start + audio.duration), audio, "voice")


def aligned(text, *pieces, refine_edges=False):
    tokens = [
        Token(word, ((SpokenWord(word, (tuple(WORDS[word]),), "lexicon"),),), is_tag=word.startswith("["))
        for word in text.split()
    ]
    options = CoreOptions(refine_edges=refine_edges)
    return align({"p": Passage(pieces, tokens)}, ToneScorer(), options, Workers(2)).words["p"]


@pytest.mark.parametrize("refine_edges", [False, True])
def test_a_scorer_that_is_no_gmm_times_words_across_pieces(refine_edges):
    words = aligned("ab cab dad", piece_of("-AB-CAB-"), piece_of("--DAD-", 10), refine_edges=refine_edges)
    assert [(word.label, word.status) for word in words] == [("ab", "ok"), ("cab", "ok"), ("dad", "ok")]
    times = [time for word in words for time in (word.start, word.end)]
    assert times == pytest.approx([0.2, 0.6, 0.8, 1.4, 10.4, 11.0], abs=0.015 if refine_edges else 1e-6)
    assert [phone.label for phone in words[1].phones] == list("CAB")
    assert min(word.score for word in words) > 0.99


def test_detours_work_with_it_too():
    words = aligned("ab dad cab cd", piece_of("-AB-CAB-BA-"))
    assert [word.status for word in words] == ["ok", "skipped", "ok", "misread"]


def test_an_entry_with_no_phone_of_speech_is_timed_but_not_judged():
    _, bang, _ = aligned("ab [bang] cd", piece_of("-AB---CD-"))
    assert (bang.status, bang.score, [phone.score for phone in bang.phones]) == ("noise", None, [None])
    assert 0.6 <= bang.start < bang.end <= 1.2


@pytest.mark.parametrize("seed", range(3))
def test_a_spool_gives_back_what_threads_put_in_it_from_memory_and_from_its_file(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(spool, "_BYTES_IN_MEMORY", 5000)
    monkeypatch.setattr(spool, "_ROWS_PER_WRITE", 16)
    rng = np.random.default_rng(seed)
    matrices = [rng.normal(size=rng.integers(1, [90, 9])).astype(np.float32) for _ in range(40)]
    kept = spool.Spool(tmp_path)

    def middle_rows(matrix):
        read = kept.add(lambda first, count: matrix[first : first + count], *matrix.shape)
        return read(len(matrix) // 3, len(matrix) // 2)

    for matrix, found in zip(matrices, Workers(4).map(middle_rows, matrices), strict=True):
        np.testing.assert_array_equal(found, matrix[len(matrix) // 3 :][: len(matrix) // 2])
    assert 0 < kept._in_memory <= 5000 < kept._on_disk


def test_workers_keep_the_order_report_their_share_and_start_no_threads_within_threads():
    shares = []
    workers = Workers(2, shares.append).for_share(0.5)
    both = threading.Barrier(2, timeout=60)

    def work(number):
        both.wait()
        assert set(Workers(2).map(lambda _: threading.get_ident(), range(3))) == {threading.get_ident()}
        return number**2

    assert workers.map(work, range(4)) == [0, 1, 4, 9]
    assert shares == [0.125] * 4
