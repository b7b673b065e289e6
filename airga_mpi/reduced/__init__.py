"""The small model and its files. NumPy and SciPy only."""
