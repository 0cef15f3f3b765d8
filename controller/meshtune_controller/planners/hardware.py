"""What a mesh's radios can do at its standard and width, as far as the planners' models go."""

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.readings import goodput_mbps
from meshtune_controller.channel_plan import channels_within
from meshtune_controller.propagation import MAX_POWER_DBM, NOISE_DBM, extra_loss_db, loss_matrix_db
from meshtune_controller.radio_plan import expected_curve, plan_radios
from meshtune_controller.scenario import Scenario


def separate_channels(mesh: Scenario) -> tuple[Channel, ...]:
    """The channels that can be used side by side: the widest first, and none overlapping."""
    if mesh.standard == "a":
        return tuple(map(Channel.of, mesh.channels))
    chosen: list[Channel] = []
    for channel in sorted(
        channels_within(mesh.channels, mesh.width_mhz), key=lambda c: -c.width_mhz
    ):
        widest_mhz = max(
            (each.width_mhz for each in chosen if each.band == channel.band), default=0
        )
        if channel.width_mhz >= widest_mhz and not any(map(channel.overlaps, chosen)):
            chosen.append(channel)
    return tuple(chosen)


class LinkRates:
    """Goodput at full power and with the channel to itself. Routers are indices."""

    def __init__(self, mesh: Scenario) -> None:
        self._mesh = mesh
        self._loss_db = loss_matrix_db(mesh)
        self._radios = list(plan_radios(mesh).values())
        # One channel stands for each band and width.
        self._kinds = [
            {(c.band, c.width_mhz): c for radio in radios for c in radio.channels}
            for radios in self._radios
        ]

    def between_mbps(self, a: int, b: int) -> float:
        """In the best band and width that both have. The weaker direction decides."""
        snr_db = MAX_POWER_DBM - max(self._loss_db[a, b], self._loss_db[b, a]) - NOISE_DBM
        return max(
            (
                goodput_mbps(
                    expected_curve(self._mesh.standard, channel),
                    snr_db - extra_loss_db(self._mesh, channel.band),
                )
                for kind, channel in self._kinds[a].items()
                if kind in self._kinds[b]
            ),
            default=0.0,
        )

    def intake_mbps(self, router: int) -> float:
        """Of all its radios together, at their top rates."""
        standard = self._mesh.standard
        return sum(expected_curve(standard, r.channel)[-1][1] for r in self._radios[router])
