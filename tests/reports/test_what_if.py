"""North delivers 100% and then 80% of an hour's 1 MW at £100/MWh, inside two hours of availability at £10."""

import io
import json

import pytest
from django.core.management import call_command

from flexledger.core.errors import Refusal
from flexledger.eventlog.models import Record
from tests import market
from tests.rules.documents import event, run, window


def closed(**changes):
    market.load(market.book(awards=[market.award("north-award", "north-1", **changes)]))
    market.send(market.half_hours("north-1", second="-100"))
    market.close()


def ask(*options, month="2023-07"):
    call_command("what_if", month, *options, "--json", stdout=(out := io.StringIO()))
    return json.loads(out.getvalue())


def north(*options):
    return ask(*options)["providers"]["north"]["awards"]["north-award"]


def test_each_scheme_is_set_against_what_was_paid_from_the_same_readings_and_nothing_is_stored(db):
    closed()
    market.send(market.half_hours("north-1", "-500", "-500"))
    rows, events = market.read_model_rows(), Record.objects.count()
    expected = {
        "ena-2024": "88.00",  # £50 + £50 × 0.8 × 0.5, and 90% of £20
        "elexon-2026": "93.00",
        "flexible-power": "93.00",
        "flexible-power-restore": "90.00",
        "nie-flex": "110.00",  # 90% earns a factor of 1
        "peak-reduction": "50.00",
    }
    assert {name: north("--scheme", name)["would_be"] for name in expected} == expected
    assert "no availability payment" in north("--scheme", "peak-reduction")["note"]
    found = ask("--parameter", "grace_factor=0.2", "--parameter", "apply_performance_factor=false")
    assert (found["was"], found["would_be"], found["difference"]) == ("88.00", "110.00", "22.00")
    assert (market.read_model_rows(), Record.objects.count()) == (rows, events)


def test_a_weekly_scheme_brings_in_the_days_and_the_history_that_it_needs(db):
    june = {"start": "2023-06-27T16:00:00Z", "end": "2023-06-27T17:00:00Z"}
    unit = market.unit("north-1", "north", baseline=run("-1", minutes=14_400, start=june["start"]))
    award = market.award("north-award", "north-1", events=[event(**june), event()])
    market.load(market.book(units=[unit], awards=[award]))
    market.send(market.half_hours("north-1"))
    market.close()
    found = north("--scheme", "nie-flex")
    # June's undelivered event gives the week before a factor of 0, which has 0.8 of the weights' 3.
    assert (found["was"], found["would_be"], "different days" in found["note"]) == ("120.00", "114.67", True)


@pytest.mark.parametrize(
    ("changes", "options", "reason"),
    [
        ({"events": [event(end="2023-07-03T16:45:00Z")]}, ["--scheme", "peak-reduction"], "on a clock half hour"),
        ({"parameters": {"availability_price_per": "site"}}, ["--scheme", "nie-flex"], "priced for the whole site"),
        ({}, ["--parameter", "threshold=0.1"], "ena-2024 has no parameter threshold"),
        ({"events": [event(end="2023-07-03T18:00:00Z")]}, ["--scheme", "elexon-2026"], "it is held: unit north-1"),
    ],
)
def test_an_award_that_cannot_be_compared_is_listed_with_the_reason_and_left_out_of_both_totals(
    db, changes, options, reason
):
    closed(**changes)
    found = ask(*options)
    assert (found["was"], found["would_be"], found["left_out"]) == ("0.00", "0.00", 1)
    assert (reason in north(*options)["reason"], north(*options)["would_be"]) == (True, None)


def test_a_price_for_the_whole_site_stays_one_under_another_scheme(db):
    closed(parameters={"availability_price_per": "site"}, availability=[window(capacity_mw="5")])
    assert north("--scheme", "flexible-power")["would_be"] == "84.00"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "give another scheme"),
        (["--parameter", "grace_facter=0.1"], "did you mean grace_factor"),
        (["--parameter", "grace_factor=2"], "grace_factor: '2' is not from 0 to 1"),
        (["--parameter", "grace_factor"], "name=value"),
        (["--scheme", "nie-flex", "--parameter", "multiplier=1"], "unknown nie-flex parameter"),
        (["--scheme", "nie-flex"], "July 2023 has no statements"),
    ],
)
def test_a_bad_question_is_refused_with_its_cause(db, options, cause):
    with pytest.raises(Refusal, match=cause):
        ask(*options)


def test_staff_ask_in_the_admin(admin_client):
    closed()
    url, asked = "/admin/settlement/statement/what_if/", {"month": "2023-07", "scheme": "elexon-2026"}
    assert "+£5.00" in admin_client.post(url, asked).text
    refused = admin_client.post(url, asked | {"parameters": "multiplier=3\n<b>=1"})
    assert (list(refused.context["form"].errors), "<b>" in refused.text) == (["parameters"], False)
