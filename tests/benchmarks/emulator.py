"""In the emulator: how soon meshes come up and settle, and what they then deliver."""

import argparse
import time

from meshtune_controller.mesh_argument import add_mesh_arguments, load_mesh
from tests.emulation.inside import emulate


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_mesh_arguments(parser)
    parser.add_argument("--policies", default="static,auto")
    parser.add_argument("--runs", type=int, default=1)
    args = parser.parse_args()
    document = load_mesh(args).model_dump(mode="json", exclude_defaults=True)
    for policy in args.policies.split(","):
        for _ in range(args.runs):
            began = time.monotonic()
            result = emulate(document, "--json", "--quiet", "--policy", policy, timeout=600)
            del result["version"]
            figures = " ".join(f"{key}={value}" for key, value in result.items())
            print(f"{policy}: {figures} whole_run_s={time.monotonic() - began:.0f}", flush=True)


if __name__ == "__main__":
    main()
