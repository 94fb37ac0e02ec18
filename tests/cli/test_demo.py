import subprocess
import sys


def test_the_demo_publishes_a_roll_and_a_disrupted_day(tmp_path):
    command = [sys.executable, "-m", "engine.cli", "demo", tmp_path / "demo"]
    shown = subprocess.check_output(command, text=True)
    assert "SYNTHETIC" in shown
    outbox = tmp_path / "demo" / "outbox" / "CMDYCLER"
    assert "synthetic" in (outbox / "CMDYCLER_2024-01-29_r1_final.csv").read_text()
    assert "limit" in (outbox / "CMDYCLER_2024-01-24_r1_not_posted.csv").read_text()
