#!/usr/bin/env bash
# Your own speech, from folders of audio, sheets, lhotse manifests or Kaldi data directories.
# Usage: run.sh --train-data SOURCE --test-data SOURCE [--dev-data SOURCE] [--lexicon FILE]
#               [--arpa FILE | --grammar bigram|word_loop|single_word] [--encoding NAME] [--tier NAME]
#               [--max-oov PERCENT] [--fold-case B] [--fold-punctuation B] [--noise-tags B] [options]
#    or: run.sh --corpus DIR, where DIR has train.csv, test.csv, lexicon.txt and so on.
#    or: run.sh --corpus SOURCE [--folds N], to split one source by speaker.
# Stages: 1 data, 2 training, 3 decoding, 4 report, 5 pooling the folds.
set -euo pipefail
# shellcheck source=path.sh
. "$(dirname "$0")/path.sh"
# shellcheck source=cmd.sh
. "$recipe_dir/cmd.sh"
add_corpus_options train_data test_data dev_data lexicon arpa grammar encoding tier folds
# shellcheck source=local/text_options.sh
. "$top/local/text_options.sh"
start "$@"
share_text_options
corpus=${corpus:-.}

[[ ${folds:-0} =~ ^(0|[1-9][0-9]*)$ ]] || die "--folds takes a whole number"

data_stage own_data
if [ "${folds:-0}" -eq 0 ]; then
  study_stages
  exit
fi

[ ! -f "$work_dir/data/fold$((folds + 1))/test/utt2spk" ] || die "the data has more than $folds folds; run stage 1 again"
# Each fold is a work directory of its own, so that no model meets another fold's test set.
top_dir=$work_dir fold_dirs=() flags=()
for fold in $(seq "$folds"); do
  work_dir=$top_dir/fold$fold
  fold_dirs+=("$work_dir")
  mkdir -p "$work_dir"
  [ -L "$work_dir/data" ] || [ -e "$work_dir/data" ] || ln -s "../data/fold$fold" "$work_dir/data"
  echo "== Fold $fold of $folds" >&2
  study_stages
done
if in_stage 5 "all folds together"; then
  for name in "${text_options[@]}"; do
    [ -z "${!name:-}" ] || flags+=("--$name=${!name}")
  done
  steps-py pool-folds ${flags[@]+"${flags[@]}"} -- "$(study_file)" "$top_dir/exp/folds.tsv" "${fold_dirs[@]}"
fi
