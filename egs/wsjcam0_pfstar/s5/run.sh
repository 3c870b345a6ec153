#!/usr/bin/env bash
# British adults (WSJCAM0) and children (PF-STAR), trained on either and tested on both.
# Usage: run.sh --corpus WSJCAM0 --pfstar DIR --lexicon BEEP [--speakers TABLE]
#               [--arpa FILE] [--children-arpa FILE] [options]
# Stages: 1 data, 2 training, 3 decoding, 4 report.
set -euo pipefail
# shellcheck source=path.sh
. "$(dirname "$0")/path.sh"
# shellcheck source=cmd.sh
. "$recipe_dir/cmd.sh"
add_corpus_options pfstar lexicon speakers arpa children_arpa
start "$@"

data_stage wsjcam0_pfstar
study_stages
