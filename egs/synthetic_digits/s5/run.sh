#!/usr/bin/env bash
# Connected digits in SYNTHETIC voices: trained on men, tested on men, women and children.
# Usage: run.sh [--speakers N] [--utterances N] [--seed N] [options]
# Stages: 1 synthesis, 2 training, 3 decoding, 4 report.
set -euo pipefail
# shellcheck source=path.sh
. "$(dirname "$0")/path.sh"
# shellcheck source=cmd.sh
. "$recipe_dir/cmd.sh"
add_corpus_options speakers utterances seed
start "$@"
corpus=${corpus:-$work_dir/corpus}

data_stage synthetic_digits "synthetic speech"
study_stages
