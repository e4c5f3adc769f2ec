#!/usr/bin/env bash
# Makes a virtual environment with hhspectral, its test tools, and Debian's complex PETSc and SLEPc. Nothing is compiled.
#
#   scripts/install-petsc-debian.sh [FOLDER]      (default: .venv-mpi)
set -euo pipefail
source_tree=$(cd "$(dirname "$0")/.." && pwd)
venv=${1:-.venv-mpi}

"$source_tree/scripts/apt-install.sh" python3-petsc4py-complex python3-slepc4py-complex openmpi-bin libopenblas0 python3-venv

# Debian's bindings are built for Debian's Python, and for its major version of NumPy.
/usr/bin/python3 -m venv "$venv"
numpy='numpy<2'
if /usr/bin/python3 -c 'import numpy, sys; sys.exit(numpy.__version__.startswith("1."))'; then numpy='numpy>=2'; fi
"$venv/bin/pip" install --quiet "$numpy" 'mpi4py>=4' --editable "$source_tree[test]"

packages=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
ls -d /usr/lib/{petsc,slepc}dir/*[0-9]/*-complex/lib/python3/dist-packages > "$packages/debian-petsc.pth"

status=$("$venv/bin/hhspectral" doctor | grep 'petsc backend')
echo "$status"
[[ $status == *ready:* ]]
echo "Activate it with: . $venv/bin/activate"
