#!/bin/bash
#SBATCH --job-name=hhspectral
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --cpus-per-task=1
#SBATCH --mem=48G
#SBATCH --time=00:30:00
#
# sbatch edge_state.slurm [SIZE], from this folder, with hhspectral's environment active.
# The folder must be shared by all nodes. Allow 16 kB per site in all, and 0.3 GB per rank.
set -euo pipefail
export OMP_NUM_THREADS=1

# Compile the kernels once, so that the ranks find them cached.
python -c "import hhspectral as hh; hh.steady_state(hh.HofstadterLattice(nx=70, ny=70))"
srun --kill-on-bad-exit=1 python edge_state.py "${1:-2000}" -ksp_converged_reason
