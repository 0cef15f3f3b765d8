import os

import pytest
from hypothesis import settings

# Tests run side by side, and the matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests of one file share a mesh, and those of tests/vm one boot, so they stay together."""
    live = {item.path for item in items if item.get_closest_marker("live")}
    # The slowest go first, so that no worker is left alone with them at the end.
    items.sort(key=lambda item: (item.path.parent.name != "vm", item.path not in live))
    for item in items:
        group = "vm" if item.path.parent.name == "vm" else item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group(group))
