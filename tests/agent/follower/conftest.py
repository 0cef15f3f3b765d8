import pytest

from tests.agent.follower.router import SmallRouter


@pytest.fixture
def small_router(tmp_path):
    made = []

    def make(**config):
        made.append(SmallRouter(tmp_path / f"router-{len(made)}", **config))
        made[-1].hello()
        return made[-1]

    yield make
    for router in made:
        router.stop()
