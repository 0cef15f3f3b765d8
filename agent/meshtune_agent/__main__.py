import sys

from meshtune_agent.footprint import trim_imports


def main() -> int:
    trim_imports()
    from meshtune_agent import cli

    return cli.main()


if __name__ == "__main__":
    sys.exit(main())
