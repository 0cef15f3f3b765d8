"""Meshes without hardware: the radio medium, the emulator and the simulator."""
