from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The slowest folders go first, so that no process is left working alone at the end."""
    items.sort(key=lambda item: item.path.parent.name not in ("demo", "system", "web"))
