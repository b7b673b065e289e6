"""The reduced model in other tools' terms: one module for each tool. workflows/export.py lists the formats."""
