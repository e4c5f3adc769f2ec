# hhspectral with MPI, PETSc and SLEPc, on Linux or macOS. Nothing is compiled. From this folder:
#
#   conda env create -f environment.yml && conda activate hhspectral
name: hhspectral
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - mpi4py>=4
  - petsc4py>=3.18
  - slepc4py>=3.18
  # These come from conda-forge too, so that they share PETSc's NumPy, BLAS and HDF5. pip adds the rest.
  - numba>=0.60
  - scipy>=1.13.1
  - h5py>=3.10
  - pip
  - pip:
      - --editable .
