"""The Arnoldi step and the two drivers over it."""
