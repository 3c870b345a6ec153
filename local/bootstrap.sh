# shellcheck shell=bash
# Sourced. Finds steps-py, or installs this checkout into .venv.

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

die() {
  echo "$(basename "$0"): error: $*" >&2
  exit 1
}

# Usage: use_venv <extras>. Installs again when pyproject.toml has changed.
use_venv() {
  local venv=$checkout/.venv stamp=$checkout/.venv/installed${1:+-$1}
  [ -f "$checkout/pyproject.toml" ] || die "steps-py is not on PATH; activate the environment that has it"
  if ! cmp -s "$checkout/pyproject.toml" "$stamp"; then
    echo "Installing steps-py into $venv" >&2
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || die "steps-py needs Python 3.11 or later"
    [ -x "$venv/bin/pip" ] || python3 -m venv "$venv"
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "$checkout${1:+[$1]}" >&2 ||
      die "could not install steps-py"
    cp "$checkout/pyproject.toml" "$stamp"
  fi
  export PATH=$venv/bin:$PATH
}

bootstrap() {
  if [ -n "${STEPS_PY_PYTHON:-}" ]; then
    # Set by `steps-py run`, whose own environment may not be on PATH.
    # shellcheck disable=SC2317,SC2329
    steps-py() { "$STEPS_PY_PYTHON" -m steps_py "$@"; }
  elif ! command -v steps-py >/dev/null; then
    use_venv ""
  fi
}
