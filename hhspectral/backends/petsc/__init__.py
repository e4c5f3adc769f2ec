"""The distributed backend, on PETSc and SLEPc with real or complex scalars."""
