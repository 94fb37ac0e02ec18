import subprocess
import sys


def test_the_demo_publishes_every_rulebook_with_a_roll_and_a_disrupted_day(tmp_path):
    command = [sys.executable, "-m", "engine.cli", "demo", tmp_path / "demo"]
    shown = subprocess.run(command, text=True, capture_output=True, check=True)
    assert "SYNTHETIC" in shown.stdout
    assert not shown.stderr

    def published(index, name):
        return (tmp_path / "demo" / "outbox" / index / f"{index}_{name}.csv").read_text()

    for index in ("CMDYCLER", "CIBZC27E", "QCI", "LOIMCO2X", "CIBZC27E-TR"):
        assert "synthetic" in published(index, "2024-01-31_r1_final")
    for index in ("CIBZC27E-PROXY", "QCI-PROXY", "BCOMEN-PROXY"):
        assert "proxy" in published(index, "2024-01-31_r1_final")
    assert "indicative" in published("MQCP713E", "2024-01-31_r1_indicative")
    assert "final" in published("MQCP713E", "2024-01-30_r1_final")
    assert "limit" in published("CMDYCLER", "2024-01-24_r1_not_posted")
