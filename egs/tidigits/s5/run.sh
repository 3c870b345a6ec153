#!/usr/bin/env bash
# TIDIGITS at 8 kHz: trained on adults, tested on adults and children.
# Usage: run.sh --corpus DIR [--train adults|men|children] [options]
# Stages: 1 data, 2 training, 3 decoding, 4 report.
set -euo pipefail
# shellcheck source=path.sh
. "$(dirname "$0")/path.sh"
# shellcheck source=cmd.sh
. "$recipe_dir/cmd.sh"
start "$@"

data_stage tidigits
study_stages
