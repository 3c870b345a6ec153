#!/usr/bin/env bash
# TIMIT, trained on men: phone recognition, then the vowel study with shifts in context.
# Usage: run.sh --corpus DIR [--dialect dr1..dr8|all] [options]
# Stages: 1 data, 2 training, 3 decoding, 4 report, 5 vowel study.
set -euo pipefail
# shellcheck source=path.sh
. "$(dirname "$0")/path.sh"
# shellcheck source=cmd.sh
. "$recipe_dir/cmd.sh"
add_corpus_options dialect
start "$@"

data_stage timit
study_stages
vowel_stage vowels_men "vowels_men_test vowels_women_test"
