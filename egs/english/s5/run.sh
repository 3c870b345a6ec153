#!/usr/bin/env bash
# Rebuilds the ready system `english`, as <work-dir>/english.zip.
# Usage: run.sh [--corpus DIR-or-ARCHIVE] [--url MIRROR] [--ratings scores.json] [--synthetic-sentences N] [options]
# Stages: 0 download, 1 data and synthetic voices, 2 training, 3 decoding, 4 report, 5 edges and ratings.
set -euo pipefail
# shellcheck source=path.sh
. "$(dirname "$0")/path.sh"
# shellcheck source=cmd.sh
. "$recipe_dir/cmd.sh"
options+=(url ratings)
add_corpus_options synthetic_sentences
ratings=''
engine=embedded
start "$@"

download_stage speechocean762
data_stage english "data, lexicon and synthetic voices"
study_stages
if in_stage 5 "edges and ratings"; then
  steps-py save-ready-system --nj="$nj" --cmd="$cmd" --ratings="${ratings:-$work_dir/data/local/scores.json}" \
    -- "$work_dir/exp/train/english" "$work_dir/english.zip"
fi
