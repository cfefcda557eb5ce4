"""The fault run's short form, in which each fault comes once."""

import pytest

import faults
from harness import mail
from harness.nexthop import Delivery
from harness.postfix import SETUPS


@pytest.mark.parametrize("setup", SETUPS)
def test_nothing_is_lost_and_nothing_leaks(stage, setup):
    rounds = len(faults.LINK_FAULTS) + 5
    report = faults.Run(stage, setup, rounds, seed=1).play(per_round=24)
    print(report)
    assert (report.messages, report.lost, report.clear) == (rounds * 24, 0, 0)
    assert report.duplicates[faults.OTHER] == 0
    # Otherwise the faults missed the mail, and the zeros would prove nothing.
    assert report.retries.total() >= rounds
    assert len(+report.failures) >= len(faults.LINK_FAULTS) - 2


def test_the_count_sees_a_loss_a_leak_and_a_duplicate():
    to = faults.IMPORTED[:2]
    data = mail.compose(faults.SENDER, to, f"Letter 7\n{mail.TEXT}\nEnd 7")
    whole, cut = (
        Delivery(faults.SENDER, to[:1], data, []),
        Delivery(faults.SENDER, to[1:], data[:-7], []),
    )
    report = faults.Report()
    duplicates = faults.count([faults.Letter(7, to, data, [])], [whole, whole, cut], report)
    assert (report.lost, report.clear, duplicates) == (1, 3, 1)
