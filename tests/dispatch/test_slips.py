"""Dispatch's forms refuse the impossible, ask about the unlikely, and say what really happened."""

import pytest
from standardwebhooks.webhooks import Webhook, WebhookVerificationError

from flexledger.dispatch.models import DispatchRequest, Instruction, ProvingTest, Signal, Unavailability
from tests import market
from tests.gateway import rules
from tests.live import DAY, award, clock_of, window
from tests.reading import words_of

pytestmark = pytest.mark.once


def call(start="17:00", end="18:00", day=DAY, **changes):
    times = {"start": f"{day} {start}", "end": f"{day} {end}", "given_at": f"{day} 15:00"}
    return {"award": "north-a", "watts": "0.4", "reason": "The portal was down", **times, **changes}


@pytest.fixture
def small(live):
    live.load(award("north-a", windows=[window(mw="0.4"), window("2026-04-20 16:00", "2026-04-20 20:00", mw="0.4")]))
    live.at("2026-04-22 09:00")
    return live


def said(live, target, action, **values):
    return words_of(live.staff.get(live.staff.do(target, action, **values).url))


def test_a_telephone_instruction_of_a_thousand_times_the_award_is_refused_and_a_little_more_is_asked_about(small):
    assert "Were kW typed as MW?" in small.staff.refused(Instruction, "telephone", **call(watts="400"))
    assert "0.5 MW is more than the 0.4 MW" in small.staff.doubts(Instruction, "telephone", **call(watts="0.5"))
    assert not Instruction.objects.exists()
    small.staff.insist(Instruction, "telephone", **call(watts="0.5"))
    small.meter("north-a", "17:00", "18:00", kw="-500")
    assert small.paid("north-a") == ("32.00", "50.00")


def test_a_telephone_instruction_of_a_thousandth_of_the_award_is_asked_about(small):
    assert "0.0004 MW is under 1%" in small.staff.doubts(Instruction, "telephone", **call(watts="0.0004"))


@pytest.mark.parametrize("day", ["2026-04-06", "2026-04-21", "2025-04-07"])
def test_a_telephone_instruction_outside_the_awards_term_is_refused(small, day):
    assert "outside the award's term" in small.staff.refused(Instruction, "telephone", **call(day=day))


@pytest.mark.parametrize(
    ("values", "doubt"),
    [
        (call(day="2026-04-08"), "60 minutes from 8 Apr 2026 17:00 BST would be outside its accepted availability"),
        (call() | {"end": "2026-04-08 18:00"}, "1,320 minutes"),
        (call(given_at="2026-03-07 15:00"), "7 Mar 2026 15:00 GMT is more than two days before"),
    ],
)
def test_a_telephone_instruction_at_an_unlikely_time_is_asked_about(small, values, doubt):
    assert doubt in small.staff.doubts(Instruction, "telephone", **values)


def test_a_telephoned_price_far_above_the_awards_earlier_ones_is_asked_about(live):
    earlier = {"start": window()["start"], "end": window(end="16:30")["end"], "dispatched_mw": "1", "price": "80"}
    live.load(market.award("north-a", "north-a", events=[earlier], availability=[window()]))
    assert "8000" in live.staff.doubts(Instruction, "telephone", **call(price_e4="8000")).replace(",", "")
    live.staff.do(Instruction, "telephone", **call(price_e4="90"))
    event = Instruction.objects.get(kind="telephone")
    assert "outside its accepted availability" in live.staff.doubts(event, "extend", end="2026-04-17 18:00")
    assert live.change(event, "extend", end="20:30").status_code == 200


def test_a_proving_test_is_refused_after_the_award_ends_and_asked_about_far_ahead(live):
    live.load(award("north-a"), award("north-b", windows=[window("2027-04-07 16:00", "2027-04-07 20:00")]))
    test = {"start": "2026-04-09 10:00", "end": "2026-04-09 10:30"}
    assert "ends at 8 Apr 2026 20:00" in live.staff.refused(ProvingTest, "arrange", award="north-a", **test)
    far = {"start": "2027-03-01 10:00", "end": "2027-03-01 10:30"}
    assert "1 Mar 2027 10:00 GMT is more than 90 days away" in live.staff.doubts(
        ProvingTest, "arrange", award="north-b", **far
    )
    assert not Instruction.objects.exists()


@pytest.mark.parametrize(
    ("start", "end", "doubt"),
    [
        (f"{DAY} 16:00", "2062-04-07 18:00", "after the award ends"),
        ("2025-04-07 16:00", f"{DAY} 18:00", "before the award starts"),
        ("2026-04-08 04:00", "2026-04-08 06:00", "no availability"),
    ],
)
def test_a_finding_that_runs_outside_the_term_or_touches_no_window_is_asked_about(live, start, end, doubt):
    live.load(award("north-a"))
    assert doubt in live.staff.doubts(Unavailability, "deem", award="north-a", start=start, end=end, reason="Silent")
    assert live.paid("north-a")[0] == "80.00"


@pytest.mark.parametrize("end", ["16:30", "17:00"])
def test_a_stop_time_that_is_not_after_the_start_is_refused_and_stands_nothing_down(live, end):
    event = live.load(award("north-a")).dispatch()
    assert "stand it down" in live.staff.refused(event, "stop", end=f"{DAY} {end}")
    assert rules(live.change(event, "stop", end=end)) == ["dispatch-period"]
    live.meter("north-a", "17:00", "18:00")
    assert live.paid("north-a") == ("80.00", "100.00")


def test_a_stop_within_the_minimum_run_that_can_send_nothing_says_so(live):
    event = live.load(award("north-a", product="nie-dynamic"), award("south-b", product="nie-dynamic")).dispatch(
        "2", "17:00", "17:30"
    )
    live.at("17:10")
    request = DispatchRequest.objects.get()
    assert "Nothing was sent" in live.staff.refused(request, "stop_all")
    assert "Nothing was sent" in live.staff.refused(event, "stop")
    assert Signal.objects.count() == 2
    assert "Told 2 groups when to stop." in said(live, request, "stop_all", at_once=True)
    assert [clock_of(row.ends_at.isoformat()) for row in Instruction.objects.all()] == ["17:10"] * 2


def test_stop_all_counts_only_the_groups_that_it_told_and_names_the_rest(live):
    live.load(award("north-a", product="nie-dynamic"), award("south-b")).dispatch("2", "17:00", "17:30")
    live.at("17:10")
    words = said(live, DispatchRequest.objects.get(), "stop_all")
    assert "Told 1 group when to stop." in words
    assert "north-a runs until 7 Apr 2026 17:30" in words


def test_each_secret_signs_for_a_day_after_it_is_replaced_however_often_it_is_rotated(live, endpoint):
    north = live.load(award("north-a")).north
    body = {"method": "webhook", "url": endpoint.url, "rotate_secret": True}

    def signers(secrets):
        north.ok("post", "sandbox/dispatches/")
        live.beat()
        found = []
        for secret in secrets:
            try:
                found.append(bool(Webhook(secret).verify(*endpoint.posts[-1][:0:-1])))
            except WebhookVerificationError:
                found.append(False)
        return found

    secrets = [north.ok("put", "channel/", body)["secret"] for _ in range(2)]
    live.later(hours=12)
    secrets += [north.ok("put", "channel/", body)["secret"] for _ in range(2)]
    assert signers(secrets) == [True] * 4
    live.later(hours=12)
    assert signers(secrets) == [False, True, True, True]
    answers = [north.call("put", "channel/", body) for _ in range(9)]
    assert ([answer.status_code for answer in answers[:8]], rules(answers[8])) == ([200] * 8, ["secret-rotations"])
    assert signers(secrets) == [False, True, True, True]
