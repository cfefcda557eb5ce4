"""Fixtures for every interop test. What they start is stopped when the test ends."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import pytest

from harness.nexthop import NextHop
from harness.nss import Thunderbird
from harness.partner import Partner
from harness.paths import SAMPLES
from harness.postgres import Postgres
from harness.process import open_directory
from harness.site import Site
from harness.stage import Stage
from harness.web import Web


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    """Without the samples, the tests that read them are left out, and counted as such."""
    if not SAMPLES.is_dir():
        needy = [item for item in items if "samples" in getattr(item, "fixturenames", ())]
        config.hook.pytest_deselected(items=needy)
        items[:] = [item for item in items if item not in needy]


@pytest.fixture(scope="session")
def samples() -> Path:
    """The folder of other people's messages and keys."""
    return SAMPLES


@pytest.fixture
def stage() -> Iterator[Stage]:
    with Stage() as stage:
        yield stage


@pytest.fixture
def workdir(stage: Stage) -> Path:
    """A folder that servers' own users can enter."""
    return stage.directory


@pytest.fixture
def site(stage: Stage) -> Site:
    """An installation for example.com with no listener, not yet serving."""
    return stage.site()


@pytest.fixture
def hop(stage: Stage) -> NextHop:
    return stage.hop()


@pytest.fixture
def web(stage: Stage) -> Web:
    web = Web()
    stage.callback(web.stop)
    return web


@pytest.fixture
def partner(site: Site, hop: NextHop) -> Partner:
    return Partner(site, hop)


@pytest.fixture
def thunderbird(workdir: Path) -> Thunderbird:
    return Thunderbird(workdir / "thunderbird")


@pytest.fixture(scope="session")
def postgres() -> Iterator[Postgres]:
    """Shared by all tests: take a `create_database()`, and leave it running."""
    with ExitStack() as stack:
        server = Postgres(stack.enter_context(open_directory()) / "postgres")
        stack.callback(server.stop)
        server.start()
        yield server
