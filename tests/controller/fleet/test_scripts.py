import subprocess

import pytest

from meshtune_controller.fleet.ssh import script_text


@pytest.mark.parametrize("name", ["survey", "health", "install", "change", "uninstall"])
def test_a_script_passes_shellcheck_as_it_is_sent(name):
    # The laptop sets some variables, and not every script uses all that they have in common.
    command = ["shellcheck", "--shell=sh", "--exclude=SC2154,SC2034", "-"]
    text = script_text("common") + script_text(name)
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (0, "")
