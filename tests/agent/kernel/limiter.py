"""In place of an agent: the kernel's part alone, with one steady limit on uploads."""

import asyncio
import os
import signal
import sys
from pathlib import Path

from meshtune_agent import logs
from meshtune_agent.config.file import read_config
from meshtune_agent.core.events import Forwarding
from meshtune_agent.kernel import reconciler
from meshtune_agent.kernel.interfaces import Interfaces

LIMIT_MBPS = 2.0


async def main(config):
    logs.configure(config.log)
    reconciler.AUDIT_S = 0.5
    kernel = reconciler.Reconciler(config, Interfaces([c.interface for c in config.cables]))
    stop = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    await kernel.engage()
    kernel.apply(Forwarding(None, {}, float(os.environ.get("LIMIT_MBPS", LIMIT_MBPS))))
    upkeep = asyncio.create_task(kernel.maintain())
    while not stop.is_set():
        kernel.renew()
        await asyncio.sleep(0.1)
    upkeep.cancel()
    await kernel.release()


if __name__ == "__main__":
    asyncio.run(main(read_config(Path(sys.argv[-1]))))
