#!/usr/bin/env bash
# Your own speech, from folders of audio, sheets, lhotse manifests or Kaldi data directories.
# Usage: run.sh --train-data SOURCE --test-data SOURCE [--dev-data SOURCE] [--lexicon FILE]
#               [--arpa FILE | --grammar bigram|word_loop|single_word] [--encoding NAME] [--tier NAME]
#               [--max-oov PERCENT] [--fold-case B] [--fold-punctuation B] [--noise-tags B] [options]
#    or: run.sh --corpus DIR, where DIR has train.csv, test.csv, lexicon.txt and so on.
# Stages: 1 data, 2 training, 3 decoding, 4 report.
set -euo pipefail
# shellcheck source=path.sh
. "$(dirname "$0")/path.sh"
# shellcheck source=cmd.sh
. "$recipe_dir/cmd.sh"
add_corpus_options train_data test_data dev_data lexicon arpa grammar encoding tier
# shellcheck source=local/text_options.sh
. "$top/local/text_options.sh"
start "$@"
share_text_options
corpus=${corpus:-.}

data_stage own_data
study_stages
