import pytest

from tests.promises.release import RELEASES, read_interface

assert RELEASES, "tests/promises/releases holds no release"


@pytest.fixture(scope="session", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    """The folder of one release's files."""
    return request.param


@pytest.fixture(scope="session")
def interface(release):
    return read_interface(release)
