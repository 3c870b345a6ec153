#!/usr/bin/env python3
"""Measure force-align with a saved system: its edges, and how well it finds a wrong word.

    local/check_alignment.py edges <system> <data-dir> <timedata.dat> <lexicon>
    local/check_alignment.py timit <system> <folder>
    local/check_alignment.py swaps <system> <data-dir>

`edges` takes a set of the Hillenbrand recipe. `timit` takes a folder of speakers, with TIMIT's .txt and .wrd
beside each FLAC file. `swaps` takes any data directory with transcripts.
Further arguments, such as --nj=1, go to force-align.
"""

import argparse
import difflib
import json
import random
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import mannwhitneyu

from steps_py import cli
from steps_py.io.atomic import copy_files
from steps_py.io.datadir import DataDir
from steps_py.io.text import read_text, write_table

TOLERANCE = 0.025  # seconds


def force_align(system: Path, data: Path, flags: list[str]) -> list[dict[str, Any]]:
    """Run the command, and return the utterances of its JSON, each with whether it is in poor_fit."""
    with tempfile.TemporaryDirectory() as out:
        if cli.main(["force-align", *flags, str(system), str(data), out]):
            sys.exit(1)
        content = json.loads(read_text(Path(out) / "utterances.json"))
    return [own | {"poor_fit": own["utterance"] in content["poor_fit"]} for own in content["utterances"]]


def edges(system: Path, data: Path, times: Path, lexicon: Path, flags: list[str]) -> None:
    """Print the share of vowel starts and ends near the authors' times. A lost word is a miss."""
    rows = re.findall(r"^([mwbg]\d\d\w\w)\s+([\d.]+)\s+([\d.]+)", read_text(times, "latin-1"), re.MULTILINE)
    marked = {key: np.array([float(start), float(end)]) / 1000 for key, start, end in rows}
    errors = []
    for utterance in force_align(system, data, [f"--lexicon={lexicon}", *flags]):
        if utterance["utterance"] in marked:
            phones = next((word["phones"] for word in utterance["words"] if word["position"] == 0), [])
            found = [phones[1]["start"], phones[1]["end"]] if len(phones) == 3 else [np.inf, np.inf]
            errors.append(found - marked[utterance["utterance"]])
    near = 100 * (np.abs(errors) <= TOLERANCE).mean(axis=0)
    lags = 1000 * np.median(errors, axis=0)
    print(
        f"{data.name}: {near.mean():.1f}% of {2 * len(errors)} vowel edges lie within {1000 * TOLERANCE:g} ms"
    )
    for name, share, lag in zip(("starts", "ends"), near, lags, strict=True):
        print(f"  {name}: {share:.1f}%, with a median error of {lag:+.0f} ms")


def word_edge_errors(marks: Path, words: list[dict[str, Any]]) -> np.ndarray:
    """Return the errors in seconds (words x 2) of the starts and ends in a .wrd file; infinite if missing."""
    rows = [line.split() for line in read_text(marks).splitlines()]
    found = [word for word in words if word["status"] not in ("skipped", "repeated", "extra")]
    errors = np.full((len(rows), 2), np.inf)
    matcher = difflib.SequenceMatcher(None, [row[2] for row in rows], [w["label"].lower() for w in found])
    for first, other, size in matcher.get_matching_blocks():
        for at, word in enumerate(found[other : other + size], first):
            errors[at] = [word["start"], word["end"]] - np.array(rows[at][:2], float) / 16000
    return errors


def timit(system: Path, folder: Path, flags: list[str]) -> None:
    """Print the share of word edges near TIMIT's marks, and how often well-read speech is marked."""
    utterances = force_align(system, folder, flags)
    errors = np.vstack(
        [word_edge_errors((folder / own["textgrid"]).with_suffix(".wrd"), own["words"]) for own in utterances]
    )
    words = [
        word for own in utterances for word in own["words"] if word["status"] not in ("repeated", "extra")
    ]
    marked = np.mean([word["status"] in ("skipped", "misread") for word in words])
    print(f"{len(utterances)} files:")
    print(f"  {np.mean(np.abs(errors) <= TOLERANCE):.1%} of {errors.size} word edges lie within 25 ms")
    print(f"  {marked:.1%} of {len(words)} words are marked skipped or misread")
    print(f"  {np.mean([own['poor_fit'] for own in utterances]):.1%} of the utterances are in poor_fit")
    if ratings := [own["rating"] for own in utterances if own.get("rating") is not None]:
        print(f"  the utterances' mean rating is {np.mean(ratings):.1f}")


def swapped(text: dict[str, list[str]]) -> tuple[dict[str, list[str]], dict[str, int]]:
    """Return transcripts with one word of each replaced by another of the set's, and the position of each."""
    generator = random.Random(0)
    running_words = [word for key in sorted(text) for word in text[key]]
    changed = {}
    positions = {}
    for key, words in sorted(text.items()):
        at = positions[key] = generator.randrange(len(words))
        other = generator.choice([word for word in running_words if word != words[at]])
        changed[key] = [*words[:at], other, *words[at + 1 :]]
    return changed, positions


def swaps(system: Path, data: Path, flags: list[str]) -> None:
    """Print the area under the ROC curve with which a low score tells swapped words from the others."""
    source = DataDir(data)
    text, positions = swapped(source.transcripts())
    with tempfile.TemporaryDirectory() as name:
        copy_files(data, Path(name), "wav.scp", "segments", "reco2channel", "utt2spk")
        write_table(Path(name) / "text", {key: " ".join(words) for key, words in text.items()})
        utterances = force_align(system, Path(name), flags)
    tuning = set(sorted(source.spk2utt)[::3])
    groups = {
        "all speakers": utterances,
        "without every third speaker": [own for own in utterances if own["speaker"] not in tuning],
    }
    for title, members in groups.items():
        wrong: list[dict[str, Any]] = []
        right: list[dict[str, Any]] = []
        for utterance in members:
            for word in utterance["words"]:
                if word["score"] is not None and word["status"] != "repeated":
                    (wrong if word["position"] == positions[utterance["utterance"]] else right).append(word)
        pairs = mannwhitneyu(*([word["score"] for word in words] for words in (right, wrong))).statistic
        marks = [100 * np.mean([word["status"] != "ok" for word in words]) for words in (wrong, right)]
        print(f"{data.name}, {title}: AUC {pairs / len(right) / len(wrong):.3f}")
        print(f"  marked misread or skipped: {marks[0]:.1f}% of {len(wrong)} swapped words, ", end="")
        print(f"{marks[1]:.1f}% of {len(right)} others")
        if right[0].get("rating") is not None:
            medians = [np.median([word["rating"] for word in words]) for words in (wrong, right)]
            print(f"  median rating: {medians[0]:.1f} for swapped words, {medians[1]:.1f} for others")


def main() -> None:
    """Run the measurement that the command line names."""
    parser = argparse.ArgumentParser(usage=__doc__, allow_abbrev=False)
    parser.add_argument("measurement", choices=("edges", "timit", "swaps"))
    parser.add_argument("paths", nargs="+", type=Path)
    arguments, flags = parser.parse_known_args()
    measure, count = {"edges": (edges, 4), "timit": (timit, 2), "swaps": (swaps, 2)}[arguments.measurement]
    if len(arguments.paths) != count:
        parser.error(f"{arguments.measurement} takes {count} paths")
    measure(*arguments.paths, flags)


if __name__ == "__main__":
    main()
