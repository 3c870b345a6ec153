"""The parts of alignment that have a known answer: the search, frame times, edges and cuts."""

import itertools

import numpy as np
import pytest

from steps_py import FrontEnd
from steps_py.acoustic.align.trellis import SILENT, Trellis, best_arcs
from steps_py.frontend.spectral.config import FeatureConfig
from steps_py.frontend.spectral.spectra import cut_frames
from steps_py.frontend.waveform.voice_activity import STEP, Activity
from steps_py.io.datadir import Segment
from steps_py.io.recording import Recording
from steps_py.transcribe.align.edges import better_times
from steps_py.transcribe.align.timing import frame_edges
from steps_py.transcribe.audio.pieces import IN_LONG_AUDIO, find_pieces, short_enough


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_path_that_brute_force_does(seed):
    rng = np.random.default_rng(seed)
    costs = rng.uniform(0, 3, (4, 4))  # to, from; state 0 is the start, and nothing leads to it
    scores = rng.normal(size=(6, 3))
    first_arc = np.array([0, 0, 4, 8, 12], np.uint32)
    sources = np.tile(np.arange(4, dtype=np.uint32), 3)
    trellis = Trellis(np.array([SILENT, 0, 1, 2]), first_arc, sources, costs[1:].ravel())

    def cost(path):
        return costs[path, (0, *path[:-1])].sum() - scores[range(6), np.array(path) - 1].sum()

    expected = min((path for path in itertools.product((1, 2, 3), repeat=6) if path[-1] > 1), key=cost)
    assert tuple(best_arcs(trellis, scores, 0, np.array([2, 3]))[0]) == expected


@pytest.mark.parametrize("snip_edges", [True, False])
@pytest.mark.parametrize(("rate", "speaking_rate"), [(8000, 1), (22050, 1), (16000, 1.37)])
def test_a_frame_stands_for_the_centre_of_its_window(rate, speaking_rate, snip_edges):
    config = FeatureConfig(
        sample_frequency=rate, speaking_rate=speaking_rate, snip_edges=snip_edges, remove_dc_offset=False
    )
    clock = (np.arange(5 * rate) + 0.5) / rate  # each sample holds its own time
    frames = config.num_frames(len(clock))
    centres = 7 + cut_frames(config, clock, 0, frames).mean(axis=1, dtype=np.float64)
    edges = frame_edges(FrontEnd(config), Segment("a", 7, 12), frames)
    assert ((edges[:-1] + edges[1:]) / 2)[2:-2] == pytest.approx(centres[2:-2], abs=1e-4)


def test_an_edge_moves_to_the_change_in_the_spectrum():
    noise = np.random.default_rng(0).normal(size=8000)
    samples = 1000 * np.where(np.arange(8000) < 4000, noise, np.convolve(noise, np.ones(8) / 3, "same"))
    audio = Recording(8000, 1, 8000, lambda start, count: samples[start : start + count, None])
    for guess in (2.47, 2.53):
        moved = better_times(audio, Segment("a", 2, 3), np.array([2, guess, 3]))
        assert moved == {guess: pytest.approx(2.5, abs=0.008)}


@pytest.mark.parametrize("seed", range(10))
def test_pieces_hold_all_the_speech_and_are_short(seed):
    rng = np.random.default_rng(seed)
    lengths = np.exp(rng.uniform(2, 8.5, 30)).astype(int)
    is_speech = np.repeat(np.arange(30) % 2 == 1, lengths)
    level = 35 * is_speech + rng.normal(0, 2, len(is_speech))
    found = find_pieces(Activity(level, is_speech, 250.0 * is_speech, 0 * level), IN_LONG_AUDIO)
    pieces = [part for piece in found for part in short_enough(piece, level)]
    covered = np.zeros(len(is_speech), int)
    for start, end, _ in pieces:
        covered[start:end] += 1
        assert 0 < (end - start) * STEP <= 30
    assert covered.max() == 1
    assert covered[is_speech].all()
