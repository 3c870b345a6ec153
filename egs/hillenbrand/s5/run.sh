#!/usr/bin/env bash
# Twelve /hVd/ words: trained on men, tested on men, women and children.
# Usage: run.sh [--corpus DIR-or-ZIP] [--url MIRROR] [--vowels true] [options]
# Stages: 0 download, 1 data, 2 training, 3 decoding, 4 report, 5 vowel study (with --vowels true).
set -euo pipefail
# shellcheck source=path.sh
. "$(dirname "$0")/path.sh"
# shellcheck source=cmd.sh
. "$recipe_dir/cmd.sh"
options+=(url vowels)
vowels=false
start "$@"

download_stage hillenbrand
data_stage hillenbrand
study_stages
if [ "$vowels" = true ]; then
  vowel_stage vowels_train "vowels_men vowels_women vowels_girls vowels_boys"
fi
