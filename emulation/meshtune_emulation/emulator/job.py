"""What the emulator is asked to do, as handed into its namespaces."""

from pathlib import Path

from pydantic import BaseModel

from meshtune_agent.core.settings import Mode
from meshtune_controller.scenario import Scenario

RUN_DIR = Path("/run/meshtune")
CONTROL_SOCKET = RUN_DIR / "control"
CONTROLLER_DIR = RUN_DIR / "controller"
# A Linux bridge has 1023 ports, and each agent takes about 50 MiB.
MAX_RADIOS, MAX_ROUTERS = 1000, 250
# It brings 802.11ac down to about the packet rates of 802.11a, which a laptop can forward.
FAST_RATE_SHARE = 0.1


class Web(BaseModel):
    # Listening already, outside the namespaces.
    socket_fd: int
    token: str | None = None
    # A certificate and its key.
    tls: tuple[Path, Path] | None = None
    # The text of a key file, in place of a new key.
    key: str | None = None


class Job(BaseModel):
    scenario: Scenario
    policy: str = "auto"
    mode: Mode = "full"
    approve: bool = False
    seed: int = 1
    # Real packets flow at this share of every rate: of links, cables, uplinks and flows.
    rate_share: float = 1.0
    # TCP's congestion control. None: the kernel's own choice.
    congestion: str | None = None
    # The routers that make a call. None: the one furthest from an exit, if any flow is TCP.
    callers: list[str] | None = None
    # What to do once the mesh is up. By default: wait for it to settle, and measure.
    command: str | None = None
    demo: bool = False
    seconds: float | None = None
    measure_from_s: float | None = None
    as_json: bool = False
    quiet: bool = False
    debug: bool = False
    log_file: Path | None = None
    web: Web | None = None

    def slowed(self) -> Scenario:
        """The scenario, with the rates at which real packets flow."""
        mesh, share = self.scenario, self.rate_share
        routers = (
            r.model_copy(
                update={
                    "uplink_mbps": r.uplink_mbps * share,
                    "uplink_up_mbps": (r.uplink_up_mbps or r.uplink_mbps) * share,
                }
            )
            for r in mesh.routers
        )
        cables = (each.model_copy(update={"mbps": each.mbps * share}) for each in mesh.cables)
        flows = (each.model_copy(update={"mbps": each.mbps * share}) for each in mesh.flows)
        parts = {"routers": tuple(routers), "cables": tuple(cables), "flows": tuple(flows)}
        return mesh.model_copy(update=parts)


def usual_rate_share(scenario: Scenario) -> float:
    return 1.0 if scenario.standard == "a" else FAST_RATE_SHARE
