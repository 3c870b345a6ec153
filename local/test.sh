#!/usr/bin/env bash
# Usage: local/test.sh [pytest options]. Installs what the tests need into .venv, and runs them.
set -euo pipefail
# shellcheck source=local/bootstrap.sh
. "$(dirname "$0")/bootstrap.sh"
use_venv test
cd "$checkout"
exec python -m pytest "$@"
