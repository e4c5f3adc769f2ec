#!/usr/bin/env bash
# Sets up .venv, and runs the tests there. Those that need PETSc, ngspice or AUTO are skipped where these are missing.
# Arguments go to pytest, where a later -m replaces the one below.
set -euo pipefail
cd "$(dirname "$0")/.."
[ -x .venv/bin/pip ] || python3 -m venv .venv
.venv/bin/pip install --quiet --editable '.[dev]'
# Only its models are used, so its notebook and GUI dependencies are left out.
.venv/bin/pip install --quiet --no-deps HofstadterTools
exec .venv/bin/pytest --quiet --numprocesses auto --dist worksteal -m 'not large' "$@"
