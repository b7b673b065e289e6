"""Solvers and preconditioners for K + μM."""
