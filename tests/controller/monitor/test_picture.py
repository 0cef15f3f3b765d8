from meshtune_controller.monitor.headroom import tuned_mbps
from meshtune_controller.monitor.picture import Picture
from tests.controller.monitor.rig import link, radio, status, uplink


def picture(*statuses):
    picture = Picture()
    for each in statuses:
        picture.learn(each, 0)
    return picture


def test_channel_1_of_6_ghz_is_not_channel_1_of_2_ghz():
    radios = [radio(0, 1, channels=[1], band=2), radio(1, 1, channels=[1], band=6, width_mhz=40)]
    links = [link("b", 1, band=2), link("b", 1, band=6)]
    mesh = picture(status("a", radios=radios, links=links, foreign={1: 0.1, 197: 0.7}))
    assert [(each["band"], each["channel"], each["foreign"]) for each in mesh.spectrum(0)] == [
        (2, 1, 0.1),
        (6, 1, 0.7),
        (6, 5, None),
    ]
    assert len(mesh.links(0)) == 2


def test_an_old_agent_and_a_new_one_report_the_same_link():
    old, new = status("a", links=[link("b")]), status("b", links=[link("a", band=5, width_mhz=80)])
    assert len(picture(old, new).links(0)) == 1


def test_primaries_within_one_wide_channel_promise_no_more_than_that_channel():
    def most_mbps(width_mhz):
        radios = [radio(n, 36, channels=[36, 40, 44, 48], width_mhz=width_mhz) for n in range(4)]
        _, most = tuned_mbps([status("hub", radios=radios, gateway=uplink())], 10)
        return most

    assert most_mbps(20) == 2 * most_mbps(40) == 4 * most_mbps(80)
