"""What is computed from a saved model: responses, fields and the report's curves. Needs neither PETSc nor MPI."""
