"""Result folders, and one codec for each stored format. Needs neither PETSc nor MPI."""
