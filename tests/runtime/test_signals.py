import signal

import pytest

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="Windows has no SIGHUP")


@pytest.mark.parametrize("inherited", [signal.SIG_DFL, signal.SIG_IGN], ids=["in a terminal", "under nohup"])
def test_a_closed_terminal_stops_a_command_cleanly_unless_it_is_under_nohup(mosquitto, start, inherited):
    watcher = mosquitto.watch("beatwire/monitors/#")
    own = signal.signal(signal.SIGHUP, inherited)
    try:
        listener = start("listen", mosquitto.url, "--publish", mosquitto.url)
    finally:
        signal.signal(signal.SIGHUP, own)
    watcher.wait_for("status", online=True)
    listener.says("listening to").process.send_signal(signal.SIGHUP)
    if inherited is signal.SIG_IGN:
        watcher.publish("beatwire/ann/ecg", "rubbish")
        listener.says("neither numbers nor JSON").stop()
    assert listener.wait() == 0
    watcher.wait_for("status", reason="stopped")
