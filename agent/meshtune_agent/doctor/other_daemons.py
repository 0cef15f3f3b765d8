"""Daemons that also manage the Wi-Fi, and whether any of them sets channels too."""

from collections.abc import Iterator, Set
from pathlib import Path

from meshtune_agent.config.schema import Config
from meshtune_agent.doctor.findings import Finding, Verdict
from meshtune_agent.errors import InputError
from meshtune_agent.textfile import read_text
from meshtune_agent.uci import syntax

_MAX_BYTES = 256 * 1024
# By the name of the process.
_STEERERS = {"dawn": "DAWN", "usteerd": "usteer"}
# With this `portal_detect`, mesh11sd tracks channels even without `auto_config`.
_CUSTOMER_PREMISES = "3"


def check(config: Config, running: Set[str]) -> Iterator[Finding]:
    for process, name in _STEERERS.items():
        if process in running:
            yield Finding("ok", name, "it steers clients and sets no channel, so both can run")
    path = config.radios.wireless_file.with_name("mesh11sd")
    if path.exists():
        yield from _mesh11sd(path, config, "mesh11sd" in running)


def _mesh11sd(path: Path, config: Config, is_running: bool) -> Iterator[Finding]:
    try:
        sections = syntax.parse(read_text(path, _MAX_BYTES), str(path))
    except InputError as error:
        yield Finding("note", "mesh11sd", f"not checked: {error}")
        return
    setup = next((s for s in sections if s.name == "setup"), syntax.Section("mesh11sd", None, 0))
    if setup.flag("enabled") is False and not is_running:
        return
    mends = []
    if (setup.text("auto_config") or "0") != "0":
        mends.append("`mesh11sd commit_all commit`, then `uci set mesh11sd.setup.auto_config=0`")
    if setup.text("portal_detect") == _CUSTOMER_PREMISES:
        mends.append("`uci set mesh11sd.setup.portal_detect=1`")
    if not mends:
        yield Finding("ok", "mesh11sd", "it sets no channel as it is configured, so both can run")
        return
    verdict: Verdict = "note" if config.mode == "observe" else "fault"
    text = "it also sets the mesh's channel, and would undo the agent's moves"
    yield Finding(verdict, "mesh11sd", text, f"{', and '.join(mends)}; commit, and restart it")
