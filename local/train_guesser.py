#!/usr/bin/env python3
"""Train the English pronunciation guesser on CMUdict, and measure it on the words that were held out.

local/train_guesser.py             rebuild the model that the package ships, and measure it
local/train_guesser.py --measure   only measure it
"""

import argparse
import re

from steps_py.text import cmudict
from steps_py.text.guesser import ENGLISH_MODEL, Guesser
from steps_py.text.guesser_training import guess_errors, split_held_out, train_guesser

LEAST_GAIN = 2.0  # nats; a lower value makes a larger model


def main() -> None:
    """Do what the command line asks."""
    parser = argparse.ArgumentParser(usage=__doc__, allow_abbrev=False)
    parser.add_argument("--measure", action="store_true")
    only_measure = parser.parse_args().measure
    # Words are split at hyphens and full stops before anything is guessed.
    words = {word: ways for word, ways in cmudict.all_words().items() if re.fullmatch("[a-z']+", word)}
    training, held_out = split_held_out(words)
    if not only_measure:
        train_guesser(training, LEAST_GAIN).save(ENGLISH_MODEL)
    guesser = Guesser.load(ENGLISH_MODEL)
    megabytes = ENGLISH_MODEL.stat().st_size / 1e6
    print(f"{len(guesser.keys)} n-grams from {len(training)} words, in {megabytes:.1f} MB")
    errors = guess_errors(guesser, held_out)
    print(
        f"{len(held_out)} held-out words: {errors.phones:.2f}% phone errors, {errors.words:.1f}% word errors"
    )


if __name__ == "__main__":
    main()
