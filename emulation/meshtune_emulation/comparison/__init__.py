"""Runs policies side by side on the same meshes and seeds. See docs/simulator.md."""
