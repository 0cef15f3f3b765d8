import asyncio
import sys

import pytest

from meshtune_controller.fleet.hosts import Host
from meshtune_controller.fleet.ssh import RouterError, Ssh

# The large pipe leaves much unread when it is killed, as a busy laptop does now and then.
ENDLESS = """#!{python}
import fcntl, os
fcntl.fcntl({pipe}, fcntl.F_SETPIPE_SZ, 1 << 20)
while True:
    os.write({pipe}, bytes(1 << 22))
"""


@pytest.mark.timeout(30)
@pytest.mark.parametrize("pipe", [1, 2])
def test_a_client_that_prints_without_end_is_ended(tmp_path, monkeypatch, pipe):
    (tmp_path / "ssh").write_text(ENDLESS.format(python=sys.executable, pipe=pipe))
    (tmp_path / "ssh").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(RouterError, match="more than the limit"):
        asyncio.run(Ssh(None, None, 10).send(Host("mill"), "sh", b"", 10))
