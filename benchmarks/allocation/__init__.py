"""The allocator beside exhaustive search, the paper's RAA and an exact MILP."""

import os

# Before numpy and torch are imported: threads that wait for work would count as CPU time.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
