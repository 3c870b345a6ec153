# shellcheck shell=bash
# Sourced by a recipe's path.sh. The options and stages that all recipes share.

shared=$(dirname "${BASH_SOURCE[0]}")
# shellcheck source=local/bootstrap.sh
. "$shared/bootstrap.sh"
# shellcheck source=local/parse_options.sh
. "$shared/parse_options.sh"

options=(corpus work_dir engine nj cmd stage stop_stage study systems train test set seeds encoding)
corpus='' work_dir=${recipe_dir:?} engine=auto nj=0 cmd=run.pl stage=0 stop_stage=100
study='' systems='' train='' test='' set='' seeds=0 encoding=''
corpus_options=()

# Usage: add_corpus_options name...  Options that go on to `steps-py prepare` when they are given.
add_corpus_options() {
  options+=("$@")
  corpus_options+=("$@")
  unset "$@"
}

start() {
  parse_options "$@"
  [[ $stage$stop_stage$nj =~ ^[0-9]+$ && $stage && $stop_stage ]] || die "--stage, --stop-stage and --nj take whole numbers"
  [[ $engine =~ ^(auto|kaldi|embedded)$ ]] || die "--engine takes auto, kaldi or embedded, not '$engine'"
  [ -z "$corpus" ] || [ -e "$corpus" ] || die "$corpus: no such file or directory"
  [ -z "$study" ] || [ -f "$(study_file)" ] || die "no study '$study'; see $recipe_dir/studies"
  [ -z "${encoding:-}" ] || export STEPS_PY_ENCODING=$encoding
  bootstrap
  mkdir -p -- "$work_dir/exp/log"
  work_dir=$(cd -- "$work_dir" && pwd)
  export STEPS_PY_LOG=$work_dir/exp/log/run.log
  echo "# $(date): $0 $*" >>"$STEPS_PY_LOG"
}

study_file() {
  if [ -z "$study" ]; then
    echo "$recipe_dir/study.toml"
  elif [ -f "$study" ]; then
    echo "$study"
  else
    echo "$recipe_dir/studies/${study%.toml}.toml"
  fi
}

# Usage: if in_stage N title; then ...
in_stage() {
  [ "$stage" -le "$1" ] && [ "$1" -le "$stop_stage" ] || return 1
  echo "== Stage $1: $2" | tee -a "$STEPS_PY_LOG" >&2
}

download_stage() {
  if [ -z "$corpus" ] && in_stage 0 "download"; then
    steps-py download --url="${url:-}" "$1" "$work_dir/corpus" >/dev/null
  fi
  corpus=${corpus:-$work_dir/corpus}
}

data_stage() {
  local name flags=()
  in_stage 1 "${2:-data, lexicon and grammars}" || return 0
  [ -n "$corpus" ] || die "this corpus is licensed and cannot be downloaded; give --corpus DIR"
  for name in ${corpus_options[@]+"${corpus_options[@]}"}; do
    [ -z "${!name:-}" ] || flags+=("--$name=${!name}")
  done
  steps-py prepare ${flags[@]+"${flags[@]}"} -- "$1" "$corpus" "$work_dir/data"
}

run_study() {
  steps-py study --work-dir="$work_dir" --engine="$engine" --nj="$nj" --cmd="$cmd" --systems="$systems" \
    --train="$train" --test="$test" --set="$set" --seeds="$seeds" --until="$1" -- "$(study_file)"
}

# Each stage takes what the ones before it left in the cache, and computes what is missing.
study_stages() {
  if in_stage 2 "features and training"; then run_study train; fi
  if in_stage 3 "normalization and decoding"; then run_study decode; fi
  if in_stage 4 "scoring and report"; then run_study report; fi
}

# Usage: vowel_stage <training set> "<test sets>"  The paper's figures come from the recipe's conf/vowels.toml.
vowel_stage() {
  local paper=$recipe_dir/conf/vowels.toml
  [ -f "$paper" ] || paper=''
  in_stage 5 "vowel classification, with oracle shifts" || return 0
  steps-py vowel-study --train="$1" --test="$2" --paper="$paper" "$work_dir/data" "$work_dir/exp/vowels"
}
