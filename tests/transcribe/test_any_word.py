"""Aligning figures, and words that the lexicon lacks, on synthetic digits."""

import json
import tracemalloc

import numpy as np
import pytest
from helpers import command, speech, wav, write

import steps_py
from steps_py.text import phone_names

RATE = 8000


@pytest.fixture(scope="module")
def system(saved):
    with steps_py.load_system(saved / "mono.zip") as loaded:
        yield loaded


@pytest.fixture
def with_guesses(monkeypatch):
    """The digits have too few of CMUdict's phones for most words, but enough for those used here."""
    monkeypatch.setattr(phone_names, "_FEWEST_PHONES", 1)


@pytest.mark.parametrize("said", ["one oh six", "one zero six"])
def test_the_audio_chooses_how_a_number_is_read(system, said):
    samples = speech(f"nine {said} four", RATE)
    text = "Nine:  \u201c106\u201d, 4!"
    result = system.align(samples, RATE, text)
    plain = system.align(samples, RATE, f"nine {said} four")
    assert [(word.label, word.spoken, word.status) for word in result.words] == [
        ("Nine", "nine", "ok"), ("106", said, "ok"), ("4", "four", "ok"),
    ]  # fmt: skip
    assert result.phones == plain.phones
    assert result.written == text
    assert [text[slice(*word.text_span)] for word in result.words] == ["Nine", "106", "4"]
    assert [word.written for word in result.words] == [text.split()[word.text_index] for word in result.words]


def test_a_pause_inside_a_number_is_not_one_of_its_phones(system):
    first, second = speech("six", RATE), speech("nine", RATE)
    (word,) = system.align(np.append(first, second), RATE, "69").words
    assert [phone.label for phone in word.phones] == ["s", "ih", "k", "s", "n", "aa", "y", "n"]
    assert word.phones[3].end < len(first) / RATE < word.phones[4].start


def test_guesses_are_marked_written_and_taken_back_corrected(saved, tmp_path, with_guesses):
    audio = wav(tmp_path / "a.wav", speech("one six four", RATE), RATE)
    write(tmp_path / "a.txt", "won Siks four")

    def words(out, *options):
        assert command("force-align", "--nj=1", *options, saved / "mono.zip", audio, out) == 0
        (utterance,) = json.loads((out / "utterances.json").read_text())["utterances"]
        return [(w["guessed"], " ".join(phone["label"] for phone in w["phones"])) for w in utterance["words"]]

    assert words(tmp_path / "first") == [(False, "w ah n"), (True, "s ih k s"), (False, "f ao r")]
    guesses = tmp_path / "first/guessed_lexicon.txt"
    assert guesses.read_text().splitlines()[0] == "siks s ih k s"
    write(guesses, "siks S IH1 K Z\n")
    assert words(tmp_path / "second", f"--lexicon={guesses}")[1] == (False, "s ih k z")
    assert not (tmp_path / "second/guessed_lexicon.txt").exists()


def test_guessing_can_be_switched_off(system, with_guesses):
    samples = speech("one six four", RATE)
    assert system.align(samples, RATE, "one siks four", guess=False).words[1].status == "unknown"
    assert system.guessed_lexicon == ""
    assert system.align(samples, RATE, "one siks four").words[1].guessed
    assert system.guessed_lexicon.startswith("siks s ih k s\n")


@pytest.mark.parametrize("detours", [True, False])
def test_a_text_full_of_long_numbers_needs_little_memory(system, detours):
    samples = speech("one six four", RATE)
    text = " ".join(["164", *["7070707070" * 4] * 400])
    tracemalloc.start()
    try:
        result = system.align(samples, RATE, text, detours=detours)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100e6
    if detours:
        assert [word.status for word in result.words] == ["ok"] + ["skipped"] * 400
    else:
        assert result.problem == "too short for its transcript"
