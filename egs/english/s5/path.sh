# shellcheck shell=bash
export KALDI_ROOT=${KALDI_ROOT:-/opt/kaldi}
recipe_dir=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
# A recipe that was copied out has the shared stages in its own local/.
if [ -f "$recipe_dir/local/stages.sh" ]; then top=$recipe_dir; else top=$recipe_dir/../../..; fi
# shellcheck source=local/stages.sh
. "$top/local/stages.sh"
