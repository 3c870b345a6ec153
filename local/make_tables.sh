#!/usr/bin/env bash
# Remakes the tables of results in README.md and docs/, as docs/tables.toml lists them.
# Usage: local/make_tables.sh [options]. Run it again to resume.
#   --hillenbrand DIR      the corpus, if you have it already
#   --speechocean762 DIR   likewise; the wideband rows need its own 16 kHz audio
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

options=(hillenbrand speechocean762 work_dir only systems recipes tables nj)
# shellcheck disable=SC2034  # read below as ${!recipe}
hillenbrand='' speechocean762=''
work_dir=$checkout/exp/tables tables=$checkout/docs/tables.toml
only='' systems='' recipes='hillenbrand speechocean762' nj=0
parse_options "$@"
bootstrap

for recipe in hillenbrand speechocean762; do
  [[ " $recipes " == *" $recipe "* ]] || continue
  # Prepared data stays, unless a corpus is named.
  if [ -n "${!recipe}" ] || [ ! -f "$work_dir/$recipe/prepared" ]; then
    "$checkout/egs/$recipe/s5/run.sh" --corpus="${!recipe}" --work-dir="$work_dir/$recipe" --stop-stage=1
    touch "$work_dir/$recipe/prepared"
  fi
done
steps-py make-tables --work-dir="$work_dir" --only="$only" --systems="$systems" --recipes="$recipes" \
  --nj="$nj" -- "$tables"
