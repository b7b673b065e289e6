"""The small model, its error bound and its responses. NumPy and SciPy only."""
