#!/usr/bin/env python3
"""Print where a decode's errors are: by the speaker's age, by the language model, and by phone.

    local/break_down_errors.py <data-dir> <decode-dir> <lexicon>

The data directory needs `text`, `spk2age` and `lm.arpa`. A word is lost if it is deleted or replaced.
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np

from steps_py.acoustic.graph.lang import read_lexicon
from steps_py.io.arpa import START, load_arpa
from steps_py.io.datadir import DataDir
from steps_py.io.text import read_transcripts
from steps_py.study.scoring import align_words

AGE_BANDS = {8: "under 8", 12: "8 to 11", 200: "12 and over"}  # by the age that each ends below
LEAST_WORDS = 200  # for a phone's rate to mean something
PHONES_SHOWN = 3


def losses_by_group(data: DataDir, hypotheses: dict[str, list[str]], lexicon: Path) -> dict[str, list[bool]]:
    """Return, for each group of spoken words, whether each of them was lost."""
    ages = data.table("spk2age").numbers()
    bigrams = load_arpa(data.path / "lm.arpa").sections[1]
    phones_of = dict(read_lexicon(lexicon))
    groups = defaultdict(list)
    for key, said in data.transcripts().items():
        band = next(name for end, name in AGE_BANDS.items() if ages[data.utt2spk[key]] < end)
        pairs = [pair for pair in align_words(said, hypotheses[key]) if pair[0]]
        for before, (word, heard) in zip([START, *said], pairs, strict=False):
            names = ["all", f"age {band}", f"bigram {'seen' if (before, word) in bigrams else 'unseen'}"]
            names += [f"with phone {phone}" for phone in set(phones_of.get(word, ()))]
            for name in names:
                groups[name].append(word != heard)
    return groups


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("data", "decode", "lexicon"):
        parser.add_argument(name, type=Path)
    arguments = parser.parse_args()
    hypotheses = read_transcripts(arguments.decode / "hyp")
    groups = losses_by_group(DataDir(arguments.data), hypotheses, arguments.lexicon)
    phones = [name for name, lost in groups.items() if "phone" in name and len(lost) >= LEAST_WORDS]
    phones.sort(key=lambda name: -np.mean(groups[name]))
    ages = [f"age {band}" for band in AGE_BANDS.values()]
    print("| words | number | lost, % | share of all lost, % |\n| --- | ---: | ---: | ---: |")
    for name in [
        "all",
        *ages,
        "bigram seen",
        "bigram unseen",
        *phones[:PHONES_SHOWN],
        *phones[-PHONES_SHOWN:],
    ]:
        if lost := groups[name]:
            share = 100 * sum(lost) / sum(groups["all"])
            print(f"| {name} | {len(lost)} | {100 * np.mean(lost):.1f} | {share:.1f} |")


if __name__ == "__main__":
    main()
