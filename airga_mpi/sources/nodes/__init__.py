"""What the rows of a model stand for: nodes, directions, groups and constraints. Needs neither PETSc nor MPI."""
