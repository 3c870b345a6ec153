"""The searches for pitch, LP alpha, rate and shift, on synthetic voices whose right answer is known."""

import logging

import numpy as np
import pytest
from helpers import data_dir, speech, table, wav, write

from steps_py import StepsError
from steps_py.acoustic.model.topology import left_to_right
from steps_py.acoustic.model.transitions import Transitions
from steps_py.cli import main
from steps_py.corpora.synthesizer import DIGITS
from steps_py.decoding.options import SearchOptions
from steps_py.decoding.recognizer import RecognizerSetup
from steps_py.features.loader import FeatureOptions, read_options
from steps_py.jobs import Jobs
from steps_py.normalize.formant_search import estimate_alphas
from steps_py.normalize.pitch_search import estimate_pitch_targets
from steps_py.normalize.shifts import estimate_shifts
from steps_py.normalize.speaking_rate import estimate_rates, expected_frames

FRONT_END = FeatureOptions.parse(read_options("benchmark", {}))
SENTENCES = ["one two three four", "five six seven", "eight nine zero"]


@pytest.fixture(scope="module")
def model(digits, digit_features, tmp_path_factory):
    """Monophones trained on synthetic men, whose F0 is about 120 Hz."""
    exp = tmp_path_factory.mktemp("voices")
    entries = (f"{word} {sounds.replace('- ', '')}\n" for word, sounds in DIGITS.items())
    lexicon = write(exp / "lexicon.txt", "".join(entries))
    grammar = f"--grammar={digit_features / 'men_test/word_loop'}"
    for command, *words in (
        ("prepare-lang", lexicon, exp / "lang"),
        (
            "train",
            "--nj=1",
            "--model=mono",
            "--gaussians=200",
            digit_features / "men",
            exp / "lang",
            exp / "mono",
        ),
        ("make-graph", grammar, exp / "lang", exp / "mono", exp / "mono/graph"),
    ):
        assert main([command, "--engine=embedded", *map(str, words)]) == 0
    return exp / "mono"


@pytest.fixture
def setup(model, engine):
    return RecognizerSetup(engine, model, model / "graph", SearchOptions())


def voices(folder, **speakers):
    """A data directory with no transcripts. Each speaker's value is the arguments of `speech`."""
    audio = {
        f"{name}_{seed}": wav(folder / f"{name}_{seed}.wav", speech(words, seed=seed, **voice))
        for name, voice in speakers.items()
        for seed, words in enumerate(SENTENCES)
    }
    data = data_dir(folder / "data", audio)
    (data / "text").unlink()
    return data


def numbers(path):
    return {key: float(value) for key, value in table(path).items()}


def test_a_high_voice_is_moved_to_the_training_speakers_pitch(setup, tmp_path):
    data = voices(tmp_path, high={"f0": 290})
    write(data / "spk2pitch", "high 250\n")  # an earlier search's answer must not bind this one
    estimate_pitch_targets(setup, data, FRONT_END, tmp_path, Jobs())
    assert set(numbers(tmp_path / "utt2pitch").values()) <= {100, 130}


def test_alpha_follows_the_length_of_the_vocal_tract(setup, tmp_path):
    data = voices(tmp_path, man={}, short={"scale": 1.15})
    estimate_alphas(setup, data, FRONT_END, tmp_path, Jobs())
    alphas = numbers(tmp_path / "spk2alpha")
    assert abs(alphas["man"]) <= 0.025
    # Undoing 1.15 takes an alpha of 0.07 at 500 Hz, and of 0.13 at 2500 Hz.
    assert 0.07 <= alphas["short"] <= 0.13
    write(data / "spk2warp", "man 1\nshort 0.87\n")
    estimate_alphas(setup, data, FRONT_END, tmp_path, Jobs())
    assert abs(numbers(tmp_path / "spk2alpha")["short"]) <= 0.025


def test_expected_frames_are_the_mean_length_of_sampled_paths():
    transitions = Transitions({1: left_to_right(2)}, [(1, 0, 0), (1, 1, 1)])
    transitions.log_probs = np.log([1, 0.8, 0.2, 0.5, 0.5])
    stays = np.random.default_rng(0).geometric([0.2, 0.5], (2000, 2)) - 1
    alignment = np.concatenate([[2, *[1] * first, 4, *[3] * second] for first, second in stays])
    assert expected_frames(transitions, alignment) == pytest.approx(2000 * (5 + 2))
    assert len(alignment) == pytest.approx(2000 * (5 + 2), rel=0.03)


@pytest.mark.parametrize("slower", [1.0, 0.8, 1.6])
def test_a_known_rate_is_recovered(setup, tmp_path, slower):
    # At a frame shift shorter than the model's, every phone has that many more frames.
    front_end = FRONT_END.with_config(frame_shift=10 / slower)
    estimate_rates(setup, voices(tmp_path, man={}), front_end, tmp_path, Jobs())
    assert numbers(tmp_path / "spk2rate")["man"] == pytest.approx(slower, rel=0.1)


def test_a_speakers_shift_follows_the_vocal_tract_and_a_warp_takes_it_away(tmp_path):
    data = voices(tmp_path, man={}, short={"scale": 1.2})
    estimate_shifts(data, FRONT_END, tmp_path, Jobs())
    shifts = numbers(tmp_path / "spk2shift")
    # Times 1.2 is 0.6 filters for the lowest first formant, at 270 Hz, and 1.7 at 2500 Hz.
    assert 0.6 < shifts["short"] - shifts["man"] < 1.7
    write(data / "spk2warp", "man 1\nshort 0.833\n")
    estimate_shifts(data, FRONT_END, tmp_path, Jobs())
    assert numbers(tmp_path / "spk2shift")["short"] == pytest.approx(shifts["man"], abs=0.25)


def test_a_speaker_with_no_speech_keeps_the_default_and_is_named(setup, tmp_path, caplog):
    data = data_dir(tmp_path / "data", {"mute_0": wav(tmp_path / "mute.wav", np.zeros(50, np.int16))})
    with caplog.at_level(logging.WARNING):
        for estimate in (estimate_pitch_targets, estimate_alphas, estimate_rates):
            estimate(setup, data, FRONT_END, tmp_path, Jobs())
        estimate_shifts(data, FRONT_END, tmp_path, Jobs())
    found = [table(tmp_path / name) for name in ("utt2pitch", "spk2alpha", "spk2rate", "spk2shift")]
    assert found == [{"mute_0": "0"}, {"mute": "0"}, {"mute": "1"}, {"mute": "0.00"}]
    assert caplog.text.count("for 1: mute") == 4


@pytest.mark.parametrize(
    ("estimate", "options", "message"),
    [
        (estimate_pitch_targets, {"pitch_target": 100}, "drop --pitch-target"),
        (estimate_alphas, {"lp_alpha": 0.1}, "drop --lp-alpha"),
        (estimate_alphas, {"filter_bank": "wosa"}, "WOSA"),
    ],
)
def test_a_search_that_could_change_nothing_is_refused(model, tmp_path, estimate, options, message):
    setup = RecognizerSetup("embedded", model, model / "graph", SearchOptions())
    with pytest.raises(StepsError, match=message):
        estimate(setup, tmp_path, FRONT_END.with_config(**options), tmp_path, Jobs())
