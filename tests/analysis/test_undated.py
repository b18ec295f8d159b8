import beatwire
from tests.promises.release import FS, synthetic_ecg


def test_a_time_without_a_date_is_given_no_date(tmp_path):
    synthetic_ecg().astype("<i2").tofile(tmp_path / "r.dat")
    (tmp_path / "r.hea").write_text(f"r 1 {FS} {40 * FS} 8:04:00\nr.dat 16 500\n")
    study = beatwire.analyze(tmp_path / "r.hea")
    assert study.summary()["start"] == "08:04:00"
    assert "timestamp" not in study.beats
    study.report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "08:04:00 to 08:04:40" in page and "January" not in page
