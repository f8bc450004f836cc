import pytest

from bench.receivers import Webhook
from tests.collector.events.support import RECEIVERS, Site


@pytest.fixture
def database_url(request, tmp_path):
    """SQLite, unless the test asks for each kind with `on_both_databases`."""
    if getattr(request, "param", "sqlite") == "sqlite":
        return str(tmp_path / "flowmon.db")
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def open_site(open_store):
    return lambda **settings: Site(open_store(**{"receivers": RECEIVERS} | settings))


@pytest.fixture
def site(open_site):
    return open_site()


@pytest.fixture
def webhook():
    with Webhook() as server:
        yield server
