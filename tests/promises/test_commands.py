"""Every released command, flag, argument and environment variable still works."""

import csv
import shutil
import socket

import pytest

from tests.helpers import parse_events
from tests.promises.command_lines import positional_arguments, run_many
from tests.promises.live import running

USAGE_ERROR = 2


def test_flags_are_still_understood(interface):
    """The whole line is parsed before `--help` ends it, so no command runs."""
    lines = []
    for name, command in interface["commands"].items():
        values = [f"{flag}=1" if flag.startswith("--") else f"{flag}1" for flag in command["options"]]
        lines.append([name, "--help", *values])
        # Each comes last, where a switch that had begun to need a value would find none.
        lines += [[name, "--help", switch] for switch in command["switches"]]
    *results, unknown = run_many([*lines, ["replay", "--help", "--never-released"]])
    assert [(line[0], run.stderr) for line, run in zip(lines, results, strict=True) if run.status] == []
    assert unknown.status == USAGE_ERROR

    # Help was shown without any value being read, so the same runs give the usage lines.
    shown = {line[0]: run.stdout for line, run in zip(lines, results, strict=True)}
    for name, command in interface["commands"].items():
        released, today = command["arguments"], positional_arguments(shown[name])
        assert len(today) >= len(released), f"{name} lost an argument"
        assert not any(added["required"] for added in today[len(released) :]), name
        for old, new in zip(released, today, strict=False):
            assert new["required"] <= old["required"] and new["repeats"] >= old["repeats"], name


def test_version():
    (run,) = run_many([["--version"]])
    assert run.status == 0 and run.stdout.startswith("beatwire ")


def test_boards_are_still_known(interface, tmp_path):
    """A known board gets as far as the missing port."""
    port = tmp_path / "absent-port"
    *known, unknown = run_many(
        [["serial", port, "--board", name] for name in [*interface["boards"], "abacus"]]
    )
    assert [run.stderr for run in known if port.name not in run.stderr] == []
    assert unknown.status and port.name not in unknown.stderr


def test_records_are_found_through_the_environment(release, tmp_path):
    (header,) = (release / "wearer").glob("*.hea")
    shutil.copytree(header.parent, tmp_path / "data" / "ward")
    shutil.copytree(header.parent, tmp_path / "mirror" / "ward" / "1.0.0")
    cache = {"BEATWIRE_CACHE": tmp_path / "cache"}
    envs = [
        {"BEATWIRE_DATA": tmp_path / "data"},
        {**cache, "BEATWIRE_PHYSIONET": (tmp_path / "mirror").as_uri()},
        cache,
    ]
    line = ["replay", f"ward/{header.stem}", "--speed", "max", "--stop", 10, "--jsonl"]
    for run in run_many([line] * len(envs), envs=envs):
        assert run.status == 0 and parse_events(run.stdout, "beat"), run.stderr
    assert list((tmp_path / "cache" / "physionet").rglob(header.name))


def test_the_mqtt_login_comes_from_the_environment(tmp_path):
    login = {"BEATWIRE_MQTT_USERNAME": "night-ward", "BEATWIRE_MQTT_PASSWORD": "made-up-password"}
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(120)
        with running(tmp_path, "subscribe", f"mqtt://127.0.0.1:{server.getsockname()[1]}", env=login):
            connection, _ = server.accept()
            connection.settimeout(120)
            with connection, connection.makefile("rb") as stream:
                _packet_type, length = stream.read(2)
                connect_packet = stream.read(length)
    assert all(value.encode() in connect_packet for value in login.values())


def test_certificates_come_from_the_environment(tmp_path):
    """Each variable is wrong in its own way, so the error shows that it was read."""
    absent = tmp_path / "absent.pem"
    envs = [{f"BEATWIRE_MQTT_{name}": absent} for name in ("CAFILE", "CERT", "CERT_KEY")]
    with socket.create_server(("127.0.0.1", 0)) as server:
        line = ["subscribe", f"mqtts://127.0.0.1:{server.getsockname()[1]}"]
        authority, certificate, key_alone = run_many([line] * len(envs), envs=envs)
    assert authority.status and absent.name in authority.stderr
    assert certificate.status and absent.name in certificate.stderr
    assert key_alone.status and "--cert-key" in key_alone.stderr


def test_a_report_keeps_its_columns(release, tmp_path):
    page, table = tmp_path / "page.html", tmp_path / "beats.csv"
    (run,) = run_many([["report", release / "interrupted", "-o", page, "--csv", table]])
    assert run.status == 0, run.stderr
    assert "<html" in page.read_text(encoding="utf-8")
    header, *beats = csv.reader(table.read_text(encoding="utf-8-sig").splitlines())
    assert header[:6] == ["time", "sample", "label", "confidence", "rr", "subtype"]
    assert len(beats) == pytest.approx(40, abs=3)


def test_the_rhythm_module_forwards_its_flags(tmp_path):
    """The folder of databases is empty, so each run stops before it fits or writes anything."""
    lines = [["--help"], ["--seed", "-1"], ["--seed", 7], ["--cross-validate", "--seed", 7]]
    envs = [{"BEATWIRE_DATA": tmp_path}] * len(lines)
    shown, bad_seed, refit, validate = run_many(lines, "beatwire.models.rhythm", envs)
    assert shown.status == 0 and "--cross-validate" in shown.stdout and "--seed" in shown.stdout
    assert bad_seed.status == USAGE_ERROR and "--seed" in bad_seed.stderr
    for run in (refit, validate):
        assert run.status == 1 and (tmp_path.name in run.stderr or "BEATWIRE_DATA" in run.stderr), run.stderr
        assert "--seed 7" in " ".join(run.arguments)
    assert "--cross-validate" in validate.arguments and "--cross-validate" not in refit.arguments
