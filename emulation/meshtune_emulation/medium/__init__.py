"""The radio medium that the simulator and the emulator share. See docs/medium.md."""
