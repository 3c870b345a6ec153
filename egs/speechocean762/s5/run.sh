#!/usr/bin/env bash
# Read sentences and digit strings: trained on men, tested on children.
# Usage: run.sh [--corpus DIR-or-ARCHIVE] [--url MIRROR] [--train men|adults|children] [options]
# Stages: 0 download, 1 data, 2 training, 3 decoding, 4 report.
set -euo pipefail
# shellcheck source=path.sh
. "$(dirname "$0")/path.sh"
# shellcheck source=cmd.sh
. "$recipe_dir/cmd.sh"
options+=(url)
start "$@"
# child_dev holds the training children, so they have test sets of their own.
if [ "$train" = children ]; then
  study=${study:-children}
  test=${test:-child_heldout men_test}
fi

download_stage speechocean762
data_stage speechocean762
study_stages
