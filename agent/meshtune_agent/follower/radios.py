"""Makes radios and readings of a follower's replies, by the rules for the agent's own radios."""

from dataclasses import replace

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.events import FollowerReached, FollowerReport
from meshtune_agent.core.model.readings import Radio, RadioReading, Station, Survey
from meshtune_agent.follower.protocol import Configured, Reply, number, seconds
from meshtune_agent.radio import channels, counters, iw_text
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.radio.counters import Meter
from meshtune_agent.radio.hardware import Domain, Interface, Phy, SurveyCounters, Tuning
from meshtune_agent.radio.home import Home
from meshtune_agent.radio.inventory import MeshPoint, Restraint, siblings_of

_MAX_STATIONS = 256


class FollowerRadios:
    def __init__(self, name: str, config: RadioConfig) -> None:
        self._name, self._config = name, config
        self._configured: dict[str, Configured] = {}
        # Kept for when a session begins while a radio restarts.
        self._radios: dict[str, Radio] = {}
        # By interface, with what they have counted on.
        self._meters: dict[str, tuple[object, Meter]] = {}
        # Until a driver has counted busy time once, a count of none means nothing.
        self._counting: set[str] = set()

    def reached(self, reply: Reply) -> FollowerReached:
        """From the reply to a hello."""
        version, was = reply.version(), self._radios
        self._configured, self._radios, self._meters = {}, {}, {}
        domains = iw_text.domains(reply.text("domains"))
        up = _up(reply)
        for name, configured in reply.radios().items():
            if name in up and (text := reply.text("phy", name)):
                power_dbm = reply.lowered_from_dbm(name) or up[name].power_dbm
                interface = up[name]._replace(power_dbm=counters.power_dbm(power_dbm))
                self._radios[name] = self._radio(interface, configured, iw_text.phy(text), domains)
                self._configured[name] = configured
            elif name in was:
                self._radios[name] = was[name]
        return FollowerReached(self._name, version, tuple(self._radios.values()))

    def have_changed(self, reply: Reply) -> bool:
        """A radio has come up, or is configured anew, so another hello is due."""
        up = _up(reply)
        return any(
            name in up and self._configured.get(name) != c for name, c in reply.radios().items()
        )

    def report(self, reply: Reply) -> FollowerReport:
        up, listed = _up(reply), reply.radios()
        reports = {
            name: reply.state(name)._replace(
                reading=self._reading(reply, up[name], up) if name in up else None,
                scanned=self._scanned(reply, name),
            )
            for name in self._radios
            if name in listed
        }
        obstacle = next(iter(reply.sentences("obstacle")), None)
        refusals = reply.sentences("refused")
        return FollowerReport(self._name, reply.uptime_s(), reports, obstacle, refusals)

    def _radio(
        self, interface: Interface, configured: Configured, phy: Phy, domains: list[Domain]
    ) -> Radio:
        assert interface.tuning
        config, shared = self._config, configured.shared != "none"
        tuning = configured.tuning._replace(ht=interface.tuning.ht)
        mesh_id, power_dbm = configured.mesh_id, interface.power_dbm
        access_point = tuning if configured.shared == "ap" else None
        home = Home(interface.ifindex, tuning, mesh_id, power_dbm, 0, {}, mesh_id, access_point)
        point = MeshPoint(interface, phy, home, None, [], None, tunings={tuning.channel: tuning})
        if shared or power_dbm is None:
            point.power_stays_because = Restraint("it is not the mesh point's alone, or unknown")
        if not shared or (access_point and config.allow_shared_ap):
            open_to_it = channels.allowed(
                tuning,
                phy,
                channels.rules_for(interface.phy, domains),
                config,
                handles_dfs=False,
                access_point=access_point,
                power_dbm=power_dbm,
            )
            # OpenWrt gives a radio one width, and a reboot brings back the configured one.
            point.tunings = {
                channel: each
                for channel, each in open_to_it.items()
                if channel.at(tuning.width_mhz) in open_to_it
                and (not shared or channel.width_mhz == tuning.width_mhz)
            }
        radio = point.radio(config)
        return replace(radio, max_power_dbm=min(radio.max_power_dbm, radio.power_dbm))

    def _reading(
        self, reply: Reply, interface: Interface, up: dict[str, Interface]
    ) -> RadioReading:
        assert interface.tuning
        stations = self._stations(reply, interface)
        clients = [
            client
            for sibling in siblings_of(interface, interface.tuning, up.values())
            if sibling.kind == "ap"
            for client in self._stations(reply, sibling)
        ]
        survey = _counters(reply.text("survey", interface.name), interface.tuning.primary_mhz)
        busy = self._meter(interface).busy(survey, (*stations, *clients), reply.uptime_s())
        if busy:
            self._counting.add(interface.name)
        return RadioReading(
            channel=interface.tuning.channel,
            mesh_id=self._radios[interface.name].mesh_id,
            power_dbm=counters.power_dbm(interface.power_dbm),
            busy=busy,
            noise_dbm=counters.noise_dbm(survey),
            stations=stations,
            clients=len(clients),
            client_airtime=min(counters.airtime(clients), 1.0 if busy is None else busy),
        )

    def _stations(self, reply: Reply, interface: Interface) -> tuple[Station, ...]:
        peers = iw_text.peers(reply.text("stations", interface.name))[:_MAX_STATIONS]
        return self._meter(interface).stations(peers, reply.uptime_s())

    def _meter(self, interface: Interface) -> Meter:
        assert interface.tuning
        name, state = interface.name, (interface.ifindex, interface.tuning)
        if name not in self._meters or self._meters[name][0] != state:
            self._meters[name] = state, Meter(interface.tuning.ht)
        return self._meters[name][1]

    def _scanned(self, reply: Reply, name: str) -> tuple[Channel, Survey | None] | None:
        for words, _ in reply.find("unscanned", name):
            return _channel(number("".join(words), 7125, 2412)), None
        for words, text in reply.find("scan", name):
            frequency, began, ended = words[:3]
            mhz = number(frequency, 7125, 2412)
            before, after = (_counters(reply.text(kind, name), mhz) for kind in ("before", "after"))
            busy = counters.busy_on_visit(before, after, seconds(ended) - seconds(began))
            heard = {each.decode(errors="replace") for each in iw_text.mesh_ids(text, mhz).values()}
            known = busy or name in self._counting
            return _channel(mhz), Survey(busy if known else None, tuple(sorted(heard)))
        return None


def _up(reply: Reply) -> dict[str, Interface]:
    return {each.name: each for each in iw_text.interfaces(reply.text("devices")) if each.tuning}


def _counters(text: str, mhz: int) -> SurveyCounters:
    return dict(iw_text.surveys(text)).get(mhz, SurveyCounters())


def _channel(mhz: int) -> Channel:
    return Tuning(mhz, 20, mhz).channel
