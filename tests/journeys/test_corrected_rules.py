"""What an upgrade does about the wrong payments in the database that 69c2634 stored.

Each award below comes twice, for August 2026, which is invoiced, and for September, which is open. It has four hours of
1 MW at £10/MW/h, which is £40, and any event is an hour of 1 MW at £100/MWh. Amounts are availability and utilisation.
"""

import json

import pytest

from tests.journeys.test_upgrade import earlier_portal, said_by
from tests.journeys.upgraded import AUGUST, SEPTEMBER

pytestmark = pytest.mark.once

THEN = said_by("69c2634")
AS_PAID_AND_AS_DUE = {
    # One of 25 equal generators was silent. Delivery of 96% earns £96, and is within availability's grace.
    "fleet": ([0, 0], [40_00, 96_00]),
    # Its three-week average came from one minute of history.
    "thin": ([40_00, 100_00], "held"),
    # Staff estimated full delivery, and then the meter's file showed none.
    "estimate": ([40_00, 100_00], [0, 0]),
    # A NIE notice blocked three of its four hours, and was rejected days later.
    "notice": ([40_00, 0], [10_00, 0]),
    # NIE Secure needs a day's notice, and its emergency stop ended two minutes before the window.
    "stop": ([40_00, 0], [0, 0]),
    # The same under Dynamic, whose 15 minutes touch the first half hour.
    "pause": ([40_00, 0], [35_00, 0]),
}
# It kept to 12 MW from a posted output of 14, though its last reading was 10: 2 MW × £60 × ¼ h.
PANELS = ([0, 0], [0, 30_00])


def corrected(suffix):
    return {f"{name}-{suffix}": amounts for name, amounts in AS_PAID_AND_AS_DUE.items()} | {"north-panels": PANELS}


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    portal = earlier_portal(tmp_path_factory.mktemp("upgraded"), "69c2634")
    portal.env.pop("REDIS_URL", None)
    script = f"from tests.journeys.upgraded import carry_on; carry_on({THEN!r})"
    return json.loads(portal.run("shell", "--no-imports", "--command", script).stdout)


def changes(seen, month, before, after):
    old, new = (seen[step]["amounts"][month] for step in (before, after))
    return {ref: (old[ref], new[ref]) for ref in old | new if old[ref] != new[ref]}


def issued(seen, before, after):
    return sorted(
        (ref, number[:2], *pence) for number, ref, *pence in seen[after]["invoices"][len(seen[before]["invoices"]) :]
    )


def test_the_scheduler_reissues_the_open_month_under_the_corrected_rules(seen):
    assert changes(seen, SEPTEMBER, "opened", "scheduled") == corrected("sep")
    # North: 136 + 10 + 35 + 30, and 40 that it won in a trade.
    assert seen["scheduled"]["statements"][SEPTEMBER]["north"]["total"] == "251.00"


def test_the_invoiced_month_stands_and_each_difference_is_put_to_staff(seen):
    for month, statements in THEN["statements"].items():
        assert month == SEPTEMBER or seen["due"]["statements"][month] == statements
    differences = {ref: (0 if due == "held" else sum(due)) - sum(paid) for ref, (paid, due) in corrected("aug").items()}
    assert seen["scheduled"]["revisions"] == {f"{ref} {AUGUST}": pence for ref, pence in differences.items()}


def test_staff_are_shown_what_only_they_can_put_right(seen):
    assert [
        words for words in ("HAND-AUG", "HAND-SEP", "twice-aug", "twice-sep") if words not in seen["home page"]
    ] == []
    assert "hook-aug" in seen["home page"].partition("Invoiced shortfalls whose signal needs a ruling")[2]
    assert seen["due"]["blockers"] == {
        "north": ["gaps-unreviewed", "operator-vat-number", "signal-in-doubt"],
        "south": ["awards-overlap", "operator-vat-number"],
        "east": ["operator-vat-number", "self-billing-agreement"],
        "abroad": [],
        "exempt": [],
    }


def test_no_vat_is_invoiced_while_the_operators_number_is_hello_or_on_a_number_that_is_not_british(seen):
    assert issued(seen, "opened", "due") == [("abroad", "SB", 40_00, 0), ("exempt", "SB", 40_00, 0)]


def test_what_staff_decide_reaches_the_next_invoices(seen):
    # Its start signal failed on the operator's resolver, so the event that it missed is none.
    unsent = ([0, 0], [40_00, 0])
    assert changes(seen, AUGUST, "due", "decided") == corrected("aug") | {"hook-aug": unsent}
    assert changes(seen, SEPTEMBER, "due", "decided") == {"hook-sep": unsent, "twice-sep": ([40_00, 0], [0, 0])}
    # Curtailment pays £30 + £50 a month, shared 14 to 10. For August, North was charged £50 with no VAT.
    assert issued(seen, "due", "invoiced") == [
        ("east", "SB", 40_00, 8_00),
        ("north", "SB", 291_00 + (291_00 - 440_00), 28_40),
        ("north", "SC", 46_67 - 50_00, 0),
        ("north", "SI", 46_67, 9_33),
        ("south", "SB", 40_00 + 50_00, 18_00),
        ("south", "SI", 33_33, 6_67),
        ("south", "SI", 33_33, 6_67),
    ]


def test_no_invoice_changes_and_old_and_new_results_audit_and_rebuild(seen):
    last, old = seen["invoiced"], seen["opened"]["invoices"]
    assert (last["invoices"][: len(old)], last["pdfs"]) == (old, THEN["pdfs"])
    assert [line.partition(" 2026 ")[2] for line in seen["audits"]] == ["has no differences."] * 6
    assert seen["rebuilt"] == last
