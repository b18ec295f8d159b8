import asyncio
import shutil

from beatwire.cli.listen import IntakeOptions
from beatwire.cli.mqtt_options import LoginOptions
from beatwire.devices.mqtt.listener import Listener
from beatwire.fleet.checkpoints import Checkpointer, restore
from beatwire.health import Health
from beatwire.monitor import monitor_factory
from beatwire.runtime.router import Router
from beatwire.stream.source import Chunk, End
from tests.helpers import ROOT


def test_a_restored_monitor_goes_on_as_the_original_would_and_carries_no_model(ecg, tmp_path):
    model = shutil.copy(ROOT / "beatwire" / "models" / "shipped" / "forest.bwm", tmp_path)
    intake = IntakeOptions(fs=360).intake("mqtt://127.0.0.1", LoginOptions())
    first, second = (Listener(intake, Health()) for _ in range(2))
    checkpointer = Checkpointer(period_s=3600)
    original, successor = (
        Router(monitor_factory(model=model), [output], live=True)
        for output in (checkpointer, Checkpointer(1))
    )

    def collect():
        return asyncio.run(checkpointer.collect(original, first))

    first._open(b"beatwire/ann/ecg", "ann", 360, 0)
    original.handle(Chunk("ann", 360, ecg[:20_000]))
    checkpoint = collect()["ann"]
    assert len(checkpoint) < 100_000
    assert collect() == {}

    restore(checkpoint, successor, second)
    before, after = original.streams["ann"], successor.streams["ann"]
    assert (after.position, after.started, after.alerts) == (20_000, before.started, before.alerts)
    assert after.monitor.push(ecg[20_000:30_000]) == before.monitor.push(ecg[20_000:30_000]) != []
    original.handle(End("ann"))
    assert collect() == {"ann": None}
