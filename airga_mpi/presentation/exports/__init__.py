"""The reduced model in other tools' terms: one module for each tool."""
