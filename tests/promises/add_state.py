"""Saves a `--state` folder of the checked-out code: `python -m tests.promises.add_state FOLDER`.

The listener is killed during a bradycardia, with alerts that wait for an absent broker.
"""

import contextlib
import json
import sqlite3
import sys
import tempfile
from pathlib import Path

from tests.mosquitto import Mosquitto, free_port
from tests.mqtt_fixtures import Running
from tests.promises.release import FS, SECONDS, synthetic_ecg


def send(client, samples, first_second=0):
    for second, part in enumerate(samples.reshape(-1, FS).astype(int).tolist(), first_second):
        client.publish("beatwire/ann/ecg", {"fs": FS, "index": second * FS, "samples": part})


def main(folder):
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch, Mosquitto(Path(scratch)).start() as broker:
        absent, file = f"mqtt://127.0.0.1:{free_port()}", Path(scratch, "state", "state.sqlite")
        listener = Running("listen", broker.url, "--jsonl", "--publish", absent, "--state", file.parent)
        try:
            listener.says("listening to")
            sender = broker.watch()
            send(sender, synthetic_ecg(30))
            with contextlib.closing(sqlite3.connect(file)) as sql:
                ask = "SELECT json_extract(CAST(checkpoint AS TEXT), '$.position') FROM wearers"
                listener.until(lambda: sql.execute(ask).fetchall() == [(SECONDS * FS,)])
                listener.process.kill()
                sql.execute("VACUUM INTO ?", [str(folder / file.name)])
                waiting = [
                    json.loads(row[0]) for row in sql.execute("SELECT payload FROM outbox ORDER BY turn")
                ]
        finally:
            listener.process.kill()
    (folder / "undelivered.json").write_text(json.dumps(waiting) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
