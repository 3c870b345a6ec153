#!/usr/bin/env python3
"""Measure the ready system's ratings, and its transcripts beside those of Whisper alone.

    local/check_english.py ratings <work-dir> <scores.json>
    local/check_english.py transcripts <data-dir> [--model=NAME]

<work-dir> is that of egs/english, after its stage 1. The system is the one that comes with the package.
"""

import argparse
import re
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from steps_py import resources
from steps_py.corpora.speechocean762 import ADULT_AGE
from steps_py.errors import OTHER_LANGUAGE_ADVICE
from steps_py.external.recognizers import spell_digits
from steps_py.external.whisper import WhisperDecoder
from steps_py.io.datadir import DataDir
from steps_py.io.text import write_table
from steps_py.jobs import Jobs, available_cores
from steps_py.ready.building import Aligning, feature_cache, marks_of
from steps_py.ready.expert_ratings import Marks
from steps_py.ready.rating_training import train_rating_model
from steps_py.study.scoring import align_words, score_utterances
from steps_py.system.saved import archive
from steps_py.transcribe.judge.ratings.model import RatingModel
from steps_py.transcribe.recognize.free_speech import ready_whisper
from steps_py.transcribe.results import Transcript
from steps_py.transcribe.run.folder import FolderRun
from steps_py.transcribe.speakers import AudioOptions
from steps_py.transcribe.transcriber import Transcriber

ENGLISH = resources.READY_SYSTEMS["english"]
FOLDS = 5
LEVELS = ("phone", "word", "sentence")


def rated_by_other_folds(work: Path, marks: Mapping[str, Marks], scratch: Path) -> dict[str, Transcript]:
    """Align each fold of speakers with a copy of the system whose ratings were learnt from the others."""
    data = DataDir(work / "data/rated")
    saved = archive.unpack(ENGLISH, scratch / "unpacked")
    cache = feature_cache(work, saved.system.spec.front_end)
    jobs = Jobs(available_cores())
    examples = Aligning(ENGLISH, scratch / "all", cache, jobs).examples(data.path, marks)
    phones = RatingModel.load(saved.ratings, saved.system.spec.front_end.front_end().dim).phones
    rated = {}
    for fold in range(FOLDS):
        speakers = sorted(data.spk2utt)[fold::FOLDS]
        folder = scratch / str(fold)
        others = [example for example in examples.values() if example.speaker not in speakers]
        train_rating_model(others, phones).save(folder / "ratings")
        archive.save(replace(saved, ratings=folder / "ratings"), folder / "english.zip")
        for name in ("wav.scp", "text", "utt2spk"):
            rows = {key: row for key, row in data.table(name).items() if data.utt2spk[key] in speakers}
            write_table(folder / "data" / name, rows)
        rated |= Aligning(folder / "english.zip", folder, cache, jobs)(folder / "data")
    return rated


def pairs_of(transcript: Transcript, marks: Marks) -> list[list[tuple[float, float]]]:
    """Return our ratings beside the experts', for phones, words and the sentence."""
    phones = []
    words = []
    for word in transcript.words:
        if word.status not in ("extra", "repeated"):
            theirs = marks.words[word.position]
            words.append((word.rating, theirs.accuracy))
            if word.phones and word.phones[0].rating is not None:
                ours = [phone.rating for phone in word.phones]
                phones += zip(ours, theirs.of_phones([phone.label for phone in word.phones]), strict=True)
            else:  # it was skipped, and so were its phones
                phones += [(0.0, mark) for mark in theirs.phone_accuracies]
    return [[pair for pair in phones if not np.isnan(pair[1])], words, [(transcript.rating, marks.accuracy)]]


def ratings(work: Path, scores: Path) -> None:
    """Print a table of the agreement with the experts, by age and sex."""
    data = DataDir(work / "data/rated")
    marks = marks_of(data.path, scores)
    with tempfile.TemporaryDirectory() as scratch:
        rated = rated_by_other_folds(work, marks, Path(scratch))
    pairs = {key: pairs_of(own, marks[key]) for key, own in rated.items()}
    ages = data.per_utterance("age")
    sexes = {key: data.table("spk2gender")[data.utt2spk[key]] for key in rated}
    unheard = DataDir(work / "data/child_heldout").utt2spk
    groups = {
        "all": lambda key: True,
        "children": lambda key: ages[key] < ADULT_AGE,
        "children new to the acoustic model too": lambda key: key in unheard,
        "age 6 to 8": lambda key: ages[key] < 9,
        "age 9 to 15": lambda key: 9 <= ages[key] < ADULT_AGE,
        "girls": lambda key: ages[key] < ADULT_AGE and sexes[key] == "f",
        "boys": lambda key: ages[key] < ADULT_AGE and sexes[key] == "m",
        "women": lambda key: ages[key] >= ADULT_AGE and sexes[key] == "f",
        "men": lambda key: ages[key] >= ADULT_AGE and sexes[key] == "m",
    }
    columns = ["", "speakers", *(f"r, {level}" for level in LEVELS), "mean error", "RMS error", "experts' SD"]
    print(f"| {' | '.join(columns)} |\n| --- |{' ---: |' * (len(columns) - 1)}")
    for title, belongs in groups.items():
        keys = list(filter(belongs, pairs))
        levels = [np.array([pair for key in keys for pair in pairs[key][at]]).T for at in range(len(LEVELS))]
        ours, theirs = levels[-1]
        cells = [
            title,
            len({data.utt2spk[key] for key in keys}),
            *(f"{np.corrcoef(own)[0, 1]:.2f}" for own in levels),
        ]
        cells += [
            f"{np.mean(ours - theirs):+.2f}",
            f"{np.mean((ours - theirs) ** 2) ** 0.5:.2f}",
            f"{theirs.std():.2f}",
        ]
        print(f"| {' | '.join(map(str, cells))} |")
    every = sum(len(word.phones) for own in marks.values() for word in own.words)
    paired = sum(len(own[0]) for own in pairs.values())
    print(f"{len(rated)} of {len(marks)} utterances were rated.")
    print(f"{paired / every:.1%} of the experts' phones have a counterpart in our pronunciation.")


def transcripts(data_dir: Path, model: str) -> None:
    """Print the word errors of transcribe and of the same Whisper alone, and how true the confidences are."""
    data = DataDir(data_dir)
    said = data.transcripts()
    with tempfile.TemporaryDirectory() as scratch:
        transcriber = Transcriber(ENGLISH, Path(scratch))
        task, _ = transcriber.transcribing(AudioOptions(), model)
        results = FolderRun(transcriber, task, data, Jobs(available_cores())).results().transcripts
    decoder = WhisperDecoder(ready_whisper(model))
    alone = {key: decoder(audio[:]) for key, audio in data.sources().read(said)}
    for title, texts in (("english", {own.utterance: own.text for own in results}), ("Whisper alone", alone)):
        heard = {key: spell_digits(text).split() for key, text in texts.items()}
        print(f"{title}: {score_utterances(said, heard).wer:.1f}% errors")
    foreign = sum(any(OTHER_LANGUAGE_ADVICE in doubt for doubt in own.doubts) for own in results)
    print(f"{foreign} of {len(results)} utterances are taken for another language")
    judged = []
    for own in results:
        words = [(part, word.confidence) for word in own.words for part in plain_words(word.label)]
        pairs = align_words(plain_words(" ".join(said[own.utterance])), [part for part, _ in words])
        is_right = [true == found for true, found in pairs if found]
        judged += zip((confidence for _, confidence in words), is_right, strict=True)
    confidences, right = np.array(judged).T
    for low, high in ((0, 0.3), (0.3, 0.6), (0.6, 0.8), (0.8, 1)):
        chosen = (low <= confidences) & ((confidences < high) | (high == 1))
        print(f"  confidence {low} to {high}: {right[chosen].mean():.0%} of {chosen.sum()} words are right")


def plain_words(text: str) -> list[str]:
    """Return a text's words in lower case, without punctuation, and with each digit spelt out."""
    return re.findall(r"[a-z']+", spell_digits(text).lower())


def main() -> None:
    """Run the measurement that the command line names."""
    parser = argparse.ArgumentParser(usage=__doc__, allow_abbrev=False)
    parser.add_argument("measurement", choices=("ratings", "transcripts"))
    parser.add_argument("paths", nargs="+", type=Path)
    parser.add_argument("--model", default="base")
    arguments = parser.parse_args()
    if arguments.measurement == "ratings" and len(arguments.paths) == 2:
        ratings(*arguments.paths)
    elif arguments.measurement == "transcripts" and len(arguments.paths) == 1:
        transcripts(*arguments.paths, arguments.model)
    else:
        parser.error("wrong number of paths")


if __name__ == "__main__":
    main()
