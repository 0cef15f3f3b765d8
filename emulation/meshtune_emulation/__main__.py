import sys

from meshtune_emulation.cli import main

if __name__ == "__main__":
    sys.exit(main())
