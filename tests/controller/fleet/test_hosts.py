import pytest

from meshtune_agent.errors import InputError
from meshtune_controller.fleet.hosts import Host, distinct, of_controller, parse_host, read_hosts
from meshtune_controller.fleet.records import Records
from meshtune_emulation.cli import main


@pytest.mark.parametrize(
    ("text", "host"),
    [
        ("roof", Host("roof")),
        ("root@10.0.0.1:2222", Host("10.0.0.1", "root", 2222)),
        ("ssh://root@mühle.lan", Host("mühle.lan", "root")),
        ("fd00::22", Host("fd00::22")),
        ("fe80::1%wlan0", Host("fe80::1%wlan0")),
        ("root@[fd00::1]:22", Host("fd00::1", "root", 22)),
    ],
)
def test_reads_a_host_as_ssh_users_write_it(text, host):
    assert parse_host(text) == host == parse_host(str(host))


@pytest.mark.parametrize(
    "text",
    ["", "-v", "-l@roof", "a b", "a;b", "$(id)", "a`b", "a\nb", "a:0", "a:70000", "[::1", "a%h"],
)
def test_refuses_what_ssh_or_a_proxy_command_would_take_for_more_than_a_name(text):
    with pytest.raises(InputError, match="is not a host"):
        parse_host(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_reads_a_list_as_people_save_it(tmp_path, encoding):
    (tmp_path / "list").write_bytes("# Ours\r\n gw # roof\r\n\r\nmill\r\nroot@gw".encode(encoding))
    assert distinct(read_hosts(tmp_path / "list")) == [Host("gw"), Host("mill")]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("gw\n10.0.0.2 mill\n", "line 2: '10.0.0.2 mill' is not a host"),
        ("# none\n", "it names no host"),
        ("".join(f"r{n}\n" for n in range(1001)), "limit of 1,000"),
    ],
    ids=["two words", "empty", "too many"],
)
def test_a_faulty_list_exits_with_2_and_names_the_cause(tmp_path, capsys, text, complaint):
    (tmp_path / "list").write_text(text)
    assert main(["fleet", "survey", "-f", str(tmp_path / "list"), "--data", str(tmp_path)]) == 2
    assert complaint in capsys.readouterr().err


def test_the_controllers_routers_go_by_the_best_that_is_known_of_each(tmp_path):
    Records(tmp_path).note(Host("roof", "root", 2222), "OpenWrt-000001")
    known = [
        ("OpenWrt-000001", "10.0.0.1"),
        ("b", "10.0.0.2"),
        ("c", "10.9.9.9"),
        ("d", "10.9.9.9"),
    ]
    routers = [{"router": name, "address": address} for name, address in known] + [{"router": "e"}]
    found = of_controller(routers, Records(tmp_path).hosts_by_name())
    assert list(map(str, found)) == ["root@roof:2222", "10.0.0.2", "c", "d", "e"]
    with pytest.raises(InputError, match="no address for '-oBatchMode=no'"):
        of_controller([{"router": "-oBatchMode=no"}], {})
