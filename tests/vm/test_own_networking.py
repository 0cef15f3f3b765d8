"""What only the VM's kernel has: flowtables, VLANs and batman-adv."""

import pytest

from tests.vm import village

pytestmark = [pytest.mark.live, pytest.mark.timeout(900)]

RADIOS = 2
# As fw4 makes it for `option flow_offloading 1`.
OFFLOADING = """nft 'table inet fw4 {
    flowtable ft { hook ingress priority 0; devices = { lan, m0 }; }
    chain forward { type filter hook forward priority 0; meta l4proto { tcp, udp } flow add @ft; }
}'"""
ROUTED = "ip route show table 202 | grep fe80"


def test_a_client_downloads_past_a_flowtable_and_the_agent_routes_again_once_it_is_gone(lab):
    gateway, house = routers = village.build(lab, ["gw", "a"], 1)
    village.address(routers, "m0")
    client = lab.router("client")
    house.run(f"""ip link add lan up type veth peer name lan netns {client.pid}
        ip address add 10.2.0.254/24 dev lan""")
    client.run("""ip link set lan up; ip address add 10.2.0.2/24 dev lan
        ip route add default via 10.2.0.254""")
    village.start(lab, routers, "full")
    house.wait_for(ROUTED)

    house.run(OFFLOADING)
    house.wait_for(f"! {ROUTED}", within_s=5)
    client.start_download(gateway, "10.1.0.1", 1)
    client.wait_for_download()
    house.run("grep OFFLOAD /proc/net/nf_conntrack")
    house.wait_for("grep 'the flowtable inet fw4 ft offloads' /run/agent.log")
    status, report = house.agent_command("doctor", "-c", village.CONFIG)
    assert status == 1 and "turn off flow_offloading" in report

    house.run("nft delete table inet fw4")
    house.wait_for(ROUTED, within_s=30)
    client.wait_for_download()


def test_a_default_route_by_a_vlan_or_by_a_bridge_over_batman_is_no_uplink(lab):
    (gateway,) = routers = village.build(lab, ["gw"], 1)
    village.address(routers, "m0")
    gateway.run("""ip link add link m0 name m0_17 up type vlan id 17
        batctl interface add m0; ip link set bat0 up
        ip link add br-lan up type bridge; ip link set bat0 master br-lan""")
    village.start(lab, routers, "observe")
    for count, device in enumerate(("m0_17", "br-lan"), 1):
        gateway.wait_for(f"test $(grep -c 'uplink up' /run/agent.log) = {count}")
        gateway.run(f"ip route replace default dev {device}")
        gateway.wait_for(f"test $(grep -c 'uplink down' /run/agent.log) = {count}")
        gateway.run("ip route replace default dev wan")
