#!/usr/bin/env bash
# Remakes the tables of results in README.md and docs/, as docs/tables.toml lists them.
# Usage: local/make_tables.sh [options]. Run it again to resume.
#   --hillenbrand DIR      the corpus, if you have it already
#   --speechocean762 DIR   likewise; the wideband rows need its own 16 kHz audio
#   --timit-sample DIR     NLTK's TIMIT sample, regions 1 to 4; without it, the tables that need it fail
#   --work-dir DIR         gets a work directory for each recipe (default: exp/tables)
#   --only "a b"           these tables only
#   --systems "a b"        only these rows of those tables; the others stay
#   --recipes "a b"        compute for these recipes only, or for none; other cells come from the cache
#   --tables FILE          in place of docs/tables.toml
#   --nj N                 jobs (default: one for each core)
set -euo pipefail
# shellcheck source=local/bootstrap.sh
. "$(dirname "$0")/bootstrap.sh"
# shellcheck source=local/parse_options.sh
. "$(dirname "$0")/parse_options.sh"

usage() { script_header; }

options=(hillenbrand speechocean762 timit_sample work_dir only systems recipes tables nj)
hillenbrand='' speechocean762='' timit_sample=''
work_dir=$checkout/exp/tables tables=$checkout/docs/tables.toml
only='' systems='' recipes='hillenbrand speechocean762 english timit-sample' nj=0
parse_options "$@"
bootstrap

is_wanted() { [[ " $recipes " == *" $1 "* ]]; }

# Usage: prepare <recipe> <corpus> [options of run.sh]. Prepared data stays, unless a corpus is named.
prepare() {
  is_wanted "$1" || return 0
  if [ -n "$2" ] || [ ! -f "$work_dir/$1/prepared" ]; then
    "$checkout/egs/$1/s5/run.sh" --corpus="$2" --work-dir="$work_dir/$1" --stop-stage=1 "${@:3}"
    touch "$work_dir/$1/prepared"
  fi
}

prepare hillenbrand "$hillenbrand"
prepare speechocean762 "$speechocean762"
if [ -z "$speechocean762" ] && [ ! -f "$work_dir/english/prepared" ] && [ -d "$work_dir/speechocean762/corpus" ]; then
  speechocean762=$work_dir/speechocean762/corpus # one download serves both recipes
fi
prepare english "$speechocean762" --synthetic-sentences=0
if is_wanted timit-sample && [ -n "$timit_sample" ]; then
  steps-py import-data -- "$timit_sample" "$work_dir/timit-sample/data/timit"
fi
steps-py make-tables --work-dir="$work_dir" --only="$only" --systems="$systems" --recipes="$recipes" \
  --nj="$nj" -- "$tables"
