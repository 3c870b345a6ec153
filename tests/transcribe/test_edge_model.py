"""The second, spectral pass, on tones whose true boundaries are known."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
from helpers import wav

from steps_py.errors import StepsError
from steps_py.io.datadir import AudioSources, Segment
from steps_py.ready.edge_training import train_edge_model
from steps_py.transcribe.align.edge_model import EdgeModel, aligned_pieces
from steps_py.transcribe.audio.spool import Spool
from steps_py.transcribe.audio.survey import SpeechPiece
from steps_py.transcribe.results import Phone, Word
from steps_py.transcribe.workers import Workers

RATE = 16000
TONES = {"A": 400, "B": 1200, "C": 3000}


def recording(path, seed, blur):
    """Return two words of three tones with a pause between: the audio, the true times, and rough words."""
    random = np.random.default_rng(seed)
    labels = ["", *random.permutation(list(TONES)), "", *random.permutation(list(TONES)), ""]
    times = np.cumsum(random.uniform(0.2, 0.3, len(labels))).round(3)
    clock = np.arange(int(times[-1] * RATE)) / RATE
    hertz = np.array([TONES.get(label, 0) for label in labels])[np.searchsorted(times, clock)]
    wav(path, 0.3 * np.sin(2 * np.pi * hertz * clock) + 0.003 * random.normal(size=len(clock)))
    rough = (times + random.uniform(-blur, blur, len(times))).round(3).tolist()
    phones = [Phone(labels[at], rough[at - 1], rough[at], 1.0) for at in (1, 2, 3, 5, 6, 7)]
    words = [Word("w", own[0].start, own[-1].end, phones=tuple(own)) for own in (phones[:3], phones[3:])]
    return AudioSources({"r": str(path)}, {"u": Segment("r", 0, len(clock) / RATE)}), times[:-1], words


def edges_of(words):
    return np.unique([time for word in words for phone in word.phones for time in (phone.start, phone.end)])


def pieces_of(sources):
    spool = Spool(Path())
    read = sources.read(sources.segments)
    return [SpeechPiece(key, sources.segments[key], spool.add_channel(audio), "voice") for key, audio in read]


def retimed(model, sources, words):
    return model.refine({"passage": words}, {"passage": pieces_of(sources)}, Workers())["passage"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("edges")
    made = (recording(folder / f"{seed}.wav", seed, blur=0.04) for seed in range(12))
    train_edge_model(
        [aligned_pieces([(*pieces_of(sources), words)], Workers())["u"] for sources, _, words in made]
    ).save(folder / "model")
    return folder / "model"


@pytest.mark.parametrize("seed", [100, 101, 102])
def test_rough_boundaries_move_to_the_true_ones(path, tmp_path, seed):
    sources, truth, words = recording(tmp_path / "a.wav", seed, blur=0.09)
    assert np.abs(edges_of(words) - truth).max() > 0.05
    assert edges_of(retimed(EdgeModel.load(path), sources, words)) == pytest.approx(truth, abs=0.021)


def test_a_phone_that_runs_on_into_the_next_piece_keeps_its_times(path, tmp_path):
    sources, _, words = recording(tmp_path / "a.wav", 100, blur=0.03)
    crossing = words[0].phones[1]
    cut = (crossing.start + crossing.end) / 2
    pieces = {"u1": Segment("r", 0, cut), "u2": Segment("r", cut, sources.segments["u"].end)}
    found = retimed(EdgeModel.load(path), AudioSources(sources.wav, pieces), words)
    assert found[0].phones[1] == crossing
    times = [time for word in found for phone in word.phones for time in (phone.start, phone.end)]
    assert times == sorted(times)


def test_a_skipped_word_stays_at_the_end_of_the_one_before_and_an_unknown_phone_is_timed(path, tmp_path):
    sources, truth, (first, second) = recording(tmp_path / "a.wav", 101, blur=0.05)
    unknown = replace(second, status="unknown", phones=(Phone("SPN", second.start, second.end, None),))
    found = retimed(
        EdgeModel.load(path), sources, [first, Word("gone", first.end, first.end, "skipped"), unknown]
    )
    assert found[1].start == found[1].end == found[0].end != first.end
    assert [found[2].start, found[2].end] == pytest.approx(truth[[4, 7]], abs=0.021)


def test_any_array_that_is_missing_misshapen_or_out_of_range_is_refused(path, tmp_path):
    arrays = safetensors.numpy.load_file(path)
    for name, array in arrays.items():
        spoilt = np.full_like(array, -1 if array.dtype.kind == "i" else np.nan)
        for change in (None, array[:-2].copy(), array[None], array.astype(np.float64), spoilt):
            changed = {key: own for key, own in (arrays | {name: change}).items() if own is not None}
            safetensors.numpy.save_file(changed, tmp_path / "edges")
            with pytest.raises(StepsError, match="edges is damaged"):
                EdgeModel.load(tmp_path / "edges")
    (tmp_path / "edges").write_bytes(path.read_bytes()[:-9])
    with pytest.raises(StepsError, match="edges is damaged"):
        EdgeModel.load(tmp_path / "edges")
