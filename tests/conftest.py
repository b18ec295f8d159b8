import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["tests.mqtt_fixtures"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


def pytest_configure(config):
    """Compile once, before the workers start."""
    if not hasattr(config, "workerinput"):
        from beatwire import Monitor

        Monitor(360)


@pytest.fixture(scope="session", autouse=True)
def _no_downloads(tmp_path_factory):
    """A record that is missing would be fetched; no test may leave the machine."""
    folder = tmp_path_factory.mktemp("cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BEATWIRE_CACHE", str(folder))
        patch.setenv("BEATWIRE_PHYSIONET", (folder / "none").as_uri())
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of ECG databases."""
    folder = os.environ.get("BEATWIRE_DATA")
    if not folder or not Path(folder, "mitdb").is_dir():
        pytest.skip("needs the ECG databases: point BEATWIRE_DATA at them")
    return Path(folder)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("BEATWIRE_FORBID_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"no test may skip in CI: {report.longrepr}"
    return report
