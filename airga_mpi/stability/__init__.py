"""The paper's backward-stability diagnostics."""
