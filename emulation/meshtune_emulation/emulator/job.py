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


class Web(BaseModel):
    # Listening already, outside the namespaces.
    socket_fd: int
    token: str | None = None
    # The text of a key file, in place of a new key.
    key: str | None = None


class Job(BaseModel):
    scenario: Scenario
    policy: str = "auto"
    mode: Mode = "full"
    seed: int = 1
    # What to do once the mesh is up. By default: wait for it to settle, and measure.
    command: str | None = None
    demo: bool = False
    seconds: float | None = None
    as_json: bool = False
    quiet: bool = False
    debug: bool = False
    log_file: Path | None = None
    web: Web | None = None
