import functools
import http.server
import shutil
import threading
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

from beatwire import BeatwireError
from beatwire.devices import files
from beatwire.devices.files import open_demo, open_recording
from tests.devices.files.exports import samples_of


class Mirror(http.server.SimpleHTTPRequestHandler):
    def copyfile(self, source, destination):
        content = source.read()
        destination.write(content[:1000] if self.server.breaks_off else content)

    def do_GET(self):
        self.server.asked.append(self.path)
        if not self.server.silent:
            super().do_GET()

    def log_message(self, *_):
        pass


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    handler = functools.partial(Mirror, directory=tmp_path / "site")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        server.asked, server.breaks_off, server.silent = [], False, False
        server.folder = shutil.copytree(Path(files.__file__).parent / "demo", tmp_path / "site/somedb/1.0.0")
        monkeypatch.setenv("BEATWIRE_PHYSIONET", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("BEATWIRE_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("BEATWIRE_DATA", raising=False)
        monkeypatch.chdir(tmp_path)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_a_record_is_downloaded_once(mirror):
    for name in ("somedb/mitdb208", "somedb/1.0.0/mitdb208.hea"):
        assert_array_equal(samples_of(open_recording(name)), samples_of(open_demo()))
    assert mirror.asked == ["/somedb/1.0.0/mitdb208.hea", "/somedb/1.0.0/mitdb208.dat"]


def test_segments_come_with_their_record(mirror):
    (mirror.folder / "long.hea").write_text("long/3 1 360\nmitdb208 108000\n~ 5\nmitdb208 108000\n")
    assert open_recording("somedb/long").length == 216_005


def test_local_data_and_mistyped_paths_never_reach_the_server(mirror, tmp_path, monkeypatch):
    shutil.copytree(mirror.folder, tmp_path / "data/somedb")
    monkeypatch.setenv("BEATWIRE_DATA", str(tmp_path / "data"))
    assert open_recording("somedb/mitdb208").length == 108_000
    for source in ("data/absent", "somedb/absent.csv", "somedb/../absent", "absent"):
        with pytest.raises(BeatwireError, match="found no file or record"):
            open_recording(source)
    assert mirror.asked == []


def test_a_broken_download_leaves_nothing_in_the_cache(mirror, tmp_path):
    mirror.breaks_off = True
    with pytest.raises(BeatwireError, match="broke off"):
        open_recording("somedb/mitdb208")
    assert list((tmp_path / "cache").iterdir()) == []
    mirror.breaks_off = False
    assert open_recording("somedb/mitdb208").length == 108_000


def test_with_no_answer_it_says_what_to_do(mirror):
    mirror.silent = True
    with pytest.raises(BeatwireError, match=r"cannot download .*BEATWIRE_DATA.*demo"):
        open_recording("somedb/mitdb208")


@pytest.mark.parametrize(
    ("header", "message"),
    [
        (None, "check the name"),
        ("<html>Please sign in</html>", "not a WFDB header"),
        ("odd 1 360\n../../odd.dat 16\n", "outside its folder"),
    ],
)
def test_a_wrong_answer_is_refused(mirror, header, message):
    if header:
        (mirror.folder / "odd.hea").write_text(header)
    with pytest.raises(BeatwireError, match=message):
        open_recording("somedb/odd")
    assert mirror.asked == ["/somedb/1.0.0/odd.hea"]
