import json
import subprocess
import sys

from tests.emulation.inside import ROOT


def printed_by(module):
    """The JSON that a module prints when it is run in a network namespace of its own."""
    command = ["unshare", "-Urnm", sys.executable, "-m", module]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
