"""Other people's descriptions of a mesh, turned into scenarios. See docs/meshes.md."""
