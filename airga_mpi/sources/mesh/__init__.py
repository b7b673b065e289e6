"""Solid meshes: reading, sharing out, and assembly of linear elasticity."""
