"""What was released stays. tests/suite/released.rs does the same for the library."""

from harness.paths import ROOT
from harness.surface import surface


def test_nothing_released_is_gone_and_no_released_migration_has_changed(stage):
    released = set((ROOT / "tests/released/surface.txt").read_text().splitlines())
    assert {line.split()[0] for line in released} == {
        *("command", "setting", "policy", "json", "route", "migration")
    }
    assert sorted(released - surface(stage, ROOT)) == []
