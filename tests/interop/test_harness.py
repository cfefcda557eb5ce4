"""What keeps the other tests from failing by chance."""

import sys
from pathlib import Path

from harness.process import Daemon, free_port, run


def test_another_run_cannot_take_a_port_before_its_server_does() -> None:
    taken = free_port()
    # Another process, whose first choice is that port.
    script = (
        "import random\n"
        "from harness.process import free_port\n"
        f"choices = iter([{taken}, *range(12000, 32000)])\n"
        "random.SystemRandom.randrange = lambda *_: next(choices)\n"
        "print(free_port())"
    )
    other = run(sys.executable, "-c", script, env={"PYTHONPATH": str(Path(__file__).parent)})
    assert int(other.stdout) != taken


def test_a_restarted_server_is_not_ready_on_its_earlier_banner(tmp_path: Path) -> None:
    log = tmp_path / "log"
    log.write_text("up\n")
    Daemon("sh", "-c", "sleep 0.3; echo up; exec sleep 60", log=log, ports=[], banner="up").stop()
    assert log.read_text() == "up\nup\n"
