from types import SimpleNamespace

import pytest

from meshtune_agent.config.edit import Setting
from meshtune_agent.config.file import parse_config
from meshtune_agent.config.schema import FollowerConfig
from meshtune_controller.fleet import followers
from meshtune_controller.fleet.config_draft import ConfigDraft
from meshtune_controller.fleet.install import Installation, Reporting
from meshtune_controller.fleet.mesh import Mesh
from meshtune_controller.fleet.ssh import RouterError
from tests.controller.fleet.surveyed import router

KEY = "AAAAC3NzaC1lZDI1NTE5AAAAI" + "A" * 43
MILL = FollowerConfig(name="""O'Brien's "mill" $(id) \\ ü""", host="fd00::1", host_keys=(KEY,))
UCI = f"""# Ours.
config agent
\toption name roof

config follower 'old'
\t# By the gate.
\toption name gate
\toption host 10.0.0.9
\tlist host_keys {KEY}

# Loud.
config log
\toption level debug
"""
TOML = f"""# Ours.
name = "roof"

[[followers]]
# By the gate.
name = "gate"
host = "10.0.0.9"
host_keys = [
    "{KEY}",
]

# Loud.
[log]
level = "debug"
"""


@pytest.mark.parametrize("text", [UCI, TOML], ids=["uci", "toml"])
def test_sets_the_mode_and_the_followers_and_keeps_the_rest(text):
    draft = ConfigDraft(router(config=text))
    draft.set(Setting(None, "mode", "radios"))
    draft.set_followers([MILL])
    config = parse_config(draft.text, "draft")
    assert (config.mode, config.followers, config.log.level) == ("radios", (MILL,), "debug")
    assert "# Ours.\n" in draft.text
    assert "\n# Loud.\n" in draft.text

    again = ConfigDraft(router(config=draft.text))
    again.set(Setting(None, "mode", "radios"))
    again.set_followers([MILL])
    assert again.variables()["config_text"] == ""


INLINE = f'followers = [{{name = "gate", host = "10.0.0.9", host_keys = ["{KEY}"]}}]\n# Loud.\n'
QUOTED = TOML.replace("[[followers]]", '[[ "followers" ]] # Old.')


@pytest.mark.parametrize("text", [UCI, TOML, QUOTED, INLINE, "# Loud.\n"])
def test_a_follower_that_stays_keeps_its_comments_and_the_last_can_go(text):
    draft = ConfigDraft(router(config=text))
    wanted = (*parse_config(text, "old").followers, MILL)
    draft.set_followers(wanted)
    assert parse_config(draft.text, "draft").followers == wanted
    assert ("# By the gate." in draft.text) == ("# By the gate." in text)
    assert "# Loud.\n[log]" in draft.text or "[log]" not in text
    draft.set_followers([])
    assert not parse_config(draft.text, "draft").followers
    assert "# Loud." in draft.text and "followers" not in draft.text
    assert "# Loud.\n[log]" in draft.text or "[log]" not in text


@pytest.mark.parametrize("tls", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        "config controller\n\toption host hub\n\toption ca_file /old.pem\n# ca_file is ours.\n",
        '[controller]\nhost = "hub"\nca_file = "/old.pem"\n# ca_file is ours.\n',
    ],
)
def test_reporting_with_no_authority_drops_an_earlier_one(text, tls):
    reporting = Reporting(host="hub", port=1883, password="", tls=tls, authority="")
    wishes = SimpleNamespace(indoors=False, dfs=True, gateways=(), reporting=reporting)
    draft = Installation(None, None, wishes)._draft(found := router(config=text), found)
    controller = parse_config(draft.text, "draft").controller
    assert (controller.tls, controller.ca_file) == (tls, None) and "is ours" in draft.text


def test_a_faulty_config_fails_that_router_alone():
    with pytest.raises(RouterError, match="/etc/config/meshtune: mdoe: unknown key"):
        ConfigDraft(router(config="mdoe = 1", config_path="/etc/config/meshtune")).set_followers([])


def test_a_follower_is_listed_by_an_address_that_no_other_router_has():
    lan = "inet 192.168.1.1/24 scope global br-lan\n"
    agent = router(0, addresses=lan)
    small = router(
        1,
        addresses=f"{lan}inet6 fe80::1/64 scope link\ninet6 fd00::2/64 scope global\n",
        connection="192.168.1.9 4000 192.168.1.1 2222",
    )
    entry = followers.entry_for(
        small, f"Public key:\nssh-ed25519 {KEY} root\n", Mesh([agent, small])
    )
    assert (entry.host, entry.port, entry.host_keys) == ("fd00::2", 2222, (KEY,))
