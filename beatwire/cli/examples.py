"""The examples that end each `--help`: what each does, and its arguments. The commonest comes first."""

EXAMPLES: dict[str, dict[str, str]] = {
    "beatwire": {
        "See it work, with no hardware": "demo --web",
        "Monitor a Bluetooth chest strap": "ble",
        "Monitor an ECG board on USB": "serial",
        "Summarise a saved ECG": "report night.edf",
        "Monitor many wearers": "listen mqtt://127.0.0.1 --web",
    },
    "demo": {
        "Watch in the terminal": "demo",
        "Watch in a browser too": "demo --web",
        "Print every event at once, for a script": "demo --speed max --jsonl",
    },
    "replay": {
        "Play a file as if it were live": "replay night.edf",
        "Play five minutes of it, four times as fast": "replay night.edf --start 3600 --stop 3900 --speed 4",
        "Print the events of a file that states no rate": "replay log.csv --fs 250 --speed max --jsonl",
    },
    "serial": {
        "Monitor the only board that is plugged in": "serial",
        "Name the port and the board, and watch in a browser": "serial /dev/ttyUSB0 --board cyton --web",
        "Save the night in a folder": "serial --record night",
    },
    "ble": {
        "Monitor the only strap in range": "ble",
        "Pick one by part of its name, and watch in a browser": "ble 1A2B3C4D --web",
        "Record two wearers at once": "ble 1A2B3C4D 5E6F7A8B --record run",
    },
    "listen": {
        "Watch every wearer in a browser": "listen mqtt://127.0.0.1 --web",
        "Send beats and alerts back to the broker": "listen mqtt://127.0.0.1 --publish mqtt://127.0.0.1",
        "Read a device that has its own topic": "listen mqtt://127.0.0.1 --topic bed/ecg --key ecg --fs 130",
    },
    "subscribe": {
        "Print every wearer's alerts": "subscribe mqtt://127.0.0.1 --alerts",
        "Follow one wearer from a script": "subscribe mqtt://127.0.0.1 --device sim-1 --vitals --jsonl",
    },
    "simulate": {
        "Imitate a board, for `beatwire serial /tmp/ecg` to read": "simulate --board olimex --link /tmp/ecg",
        "Imitate ten wearers, for `beatwire listen` to read": "simulate --mqtt mqtt://127.0.0.1 --devices 10",
    },
    "broker": {
        "Serve mqtt://127.0.0.1": "broker",
        "Use another port": "broker --port 1884",
    },
    "report": {
        "Write night-report.html": "report night.edf",
        "Write a PDF, and a table of every beat": "report night.edf -o night.pdf --csv beats.csv",
        "Write a table with a row for each recording in a folder": "report recordings --summary table.csv",
    },
    "train": {
        "Learn beat labels from your own annotated records": "train my_records --output mine.bwm",
        "Rebuild the shipped rhythm networks": "train --model rhythm",
    },
    "evaluate": {
        "Score the half of the MIT-BIH database that is kept for testing": "evaluate",
        "Score your own model on your own records": "evaluate my_records --model mine.bwm",
    },
    "reproduce": {
        "Rerun one published method": "reproduce wavelet-mlp",
        "Rerun them all, for a script": "reproduce --json",
    },
    "fleet": {
        "Share the wearers between four cores": "fleet mqtt://127.0.0.1 --workers 4",
        "Keep open alerts through a restart": "fleet mqtt://127.0.0.1 --state beatwire-state",
    },
}
