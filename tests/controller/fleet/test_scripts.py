import subprocess

import pytest

from meshtune_controller.fleet.ssh import script_text


@pytest.mark.parametrize(
    "name", ["survey", "health", "install", "channels change", "order", "listen", "uninstall"]
)
def test_a_script_passes_shellcheck_as_it_is_sent(name):
    # The laptop sets some variables, and not every script uses all that they have in common.
    command = ["shellcheck", "--shell=sh", "--exclude=SC2154,SC2034", "-"]
    text = script_text(name)
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (0, "")


def run_in(folder, script):
    """After what all scripts have in common, with the router's files in `folder`."""
    here = "kept=kept saved=kept/undo at_boot=boot deadline=deadline scratch=scratch "
    here += "config=config\nlock() { :; }\ncontrol() { :; }\n"
    command, text = ["busybox", "ash"], script_text("") + here + script
    return subprocess.run(command, input=text, cwd=folder, capture_output=True, text=True)


def test_the_system_is_not_noted_for_removal_because_opkg_was_locked_at_first(tmp_path):
    opkg = "opkg() { [ -e free ] && echo 'dropbear - 1'; touch free; }\nhas() { false; }\n"
    done = run_in(tmp_path, opkg + "add_packages python3-light")
    assert done.returncode == 1 and "cannot list its packages" in done.stderr
    assert not (tmp_path / "kept/packages").exists()


def test_a_config_that_cannot_be_put_back_is_a_failure_and_stays_saved(tmp_path):
    saved, config = tmp_path / "kept/undo", tmp_path / "config"
    saved.mkdir(parents=True)
    (saved / "run").write_text("1")
    (saved / "config").write_text("old")
    config.write_text("new")
    undo = "step=undo run=1\n" + script_text("channels change").removeprefix(script_text(""))
    assert run_in(tmp_path, "trap '' XFSZ; ulimit -f 0\n" + undo).returncode == 1
    assert run_in(tmp_path, undo).returncode == 0
    assert config.read_text() == "old" and not saved.exists()


def test_upgrading_a_follower_keeps_its_agents_keys_of_every_type(tmp_path):
    keys = ["ecdsa-sha2-nistp256 AAAAe", "ssh-ed25519 AAAAs"]
    options = 'command="/usr/sbin/meshtune-follower serve",no-pty'
    lines = ["ssh-rsa AAAAr mine", *(f"{options} {key} meshtune-follower" for key in keys)]
    (tmp_path / "keys").write_text("\n".join(lines))
    install = script_text("").replace("/etc/dropbear/authorized_keys", "keys")
    done = run_in(tmp_path, install + "scratch=scratch script=cat keys=\ninstall_follower")
    assert done.stdout.splitlines() == keys
