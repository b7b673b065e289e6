"""Where a system comes from: files, meshes and built-in models."""
