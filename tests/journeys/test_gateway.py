import csv
import io

from flexledger.eventlog.operations import rebuild
from flexledger.eventlog.verification import verify
from flexledger.trades.models import AwardWeek, Opportunity
from tests import market
from tests.gateway import asset, opportunity

WEEK = "2026-04-13"


def play_until_the_juc_week(gateway):
    staff = gateway.staff
    north, south = gateway.account("north"), gateway.account("south")
    for api in (north, south):
        assert {"pin-response", "service-agreement", "overarching-contract", "valid-asset"} < set(api.blockers())
        gateway.qualify(api)
        gateway.award_contract(api)

    # The standstill blocks trading, but not asset work.
    for number, api in enumerate((north, south)):
        assert api.ok("post", "assets/", [asset("a", number), asset("b", 10 + number)])["valid"] == 2
        api.units = [
            api.ok("post", "units/", {"name": n, "zone": "DYN", "minutes": 1, "assets": [n]})["ref"] for n in "ab"
        ]
        assert api.blockers() == ["readiness", "standstill", "unit-assets"]
        for unit in api.units:
            gateway.approve_change(unit)

    restore = opportunity("RESTORE", product="restore", availability_ceiling=None, utilisation_ceiling="600")
    both = [{"days": "mon-fri", "periods": [{"start": "16:00", "end": "18:00", "target_mw": "1.5", "maximum_mw": "2"}]}]
    season = gateway.offer(opportunity("SEASON", round="SPRING", windows=both), restore)
    gateway.beat("2026-03-01 12:00")
    for api in (north, south):
        for unit in api.units:
            api.send_readings(unit)
        assert (api.get("eligibility/?opportunity=SEASON")["can_trade"], api.blockers("?opportunity=SEASON")) == (
            True,
            [],
        )

    # Ranking prices are availability + 0.1 × utilisation: 35, 40 and 60. The first two meet the target.
    assert north.bid("SEASON", north.units[0], availability_price="5", utilisation_price="300").status_code == 200
    assert (
        south.bid(
            "SEASON", south.units[0], availability_price="20", utilisation_price="200", capacity_kw=500
        ).status_code
        == 200
    )
    assert (
        south.bid("SEASON", south.units[1], "dear", availability_price="20", utilisation_price="400").status_code == 200
    )
    assert north.bid("RESTORE", north.units[0], availability_price=None, utilisation_price=None).status_code == 200
    assert (
        south.call(
            "put", "opportunities/RESTORE/responses/main/", {"units": south.units[:1], "capacity_kw": 9}
        ).status_code
        == 200
    )
    south.ok("delete", "opportunities/RESTORE/responses/main/")
    gateway.beat("2026-03-02 17:00")
    # 44 hours × (1 MW × £40 + 0.5 MW × £40).
    assert "Expected cost £2,640.00" in staff.read(season)
    assert "Clearing price £40, set by South Ltd: main in W1@16:00" in staff.read(season)
    staff.do(season, "confirm")
    gateway.confirm("RESTORE")
    [long_north, north_restore], [long_south] = (api.get("awards/")["results"] for api in (north, south))
    assert (long_north["availability_price"], long_north["utilisation_price"]) == ("10", "300")
    assert long_north["dispatch_group"]["units"] == north.units[:1]
    assert "could be met at a lower ranking price" in south.get("opportunities/SEASON/responses/dear/")["explanation"]
    results = list(csv.DictReader(io.StringIO(staff.get(staff.url(season, "export")).content.decode("utf-8-sig"))))
    assert [(row["Company Name"], row["Trade Outcome"], row["Accepted Capacity [kW]"]) for row in results] == [
        ("North Ltd", "Accepted", "1000"),
        ("South Ltd", "Accepted", "500"),
        ("South Ltd", "Rejected", "0"),
    ]

    # The JUC week. North cuts its price to rank at 25, but a short-term response ranks at 2 + 15 = 17.
    dates = {"opens_at": "2026-04-06 09:00", "closes_at": "2026-04-09 00:00", "accepts_at": "2026-04-09 12:00"}
    juc = gateway.offer(
        opportunity("JUC", term="week-ahead", start_date=WEEK, end_date="2026-04-19", windows=both, **dates)
    )
    gateway.beat("2026-04-08 10:00")
    south.send_readings(south.units[1])
    assert south.bid("JUC", south.units[1], availability_price="2", utilisation_price="150").status_code == 200
    north.ok("put", f"awards/{long_north['ref']}/weeks/{WEEK}/price/", {"utilisation_price": "250"})
    north.ok("put", f"awards/{north_restore['ref']}/weeks/{WEEK}/declaration/", {"capacity_kw": "400"})
    gateway.confirm("JUC")
    order = staff.read(juc).split("dispatch order")[1]
    assert (
        order.index("JUC-1 South Ltd 1000 150") < order.index("South Ltd 500 200") < order.index("North Ltd 1000 250")
    )
    week = north.get(f"awards/{long_north['ref']}/weeks/{WEEK}/")
    assert (week["juc_periods_lost"], week["utilisation_price"], len(week["accepted"])) == (5, "250", 5)
    assert south.get(f"awards/{long_south['ref']}/weeks/{WEEK}/")["juc_periods_won"] == 5
    restoring = north.get(f"awards/{north_restore['ref']}/weeks/{WEEK}/")
    assert (restoring["state"], {w["capacity_kw"] for w in restoring["accepted"]}) == ("accepted", {"400"})
    assert AwardWeek.objects.filter(state="accepted").count() == 2
    return north, south


def play(gateway):
    """From two requests for accounts to April's statements."""
    north, south = play_until_the_juc_week(gateway)
    gateway.beat("2026-05-01 06:00")
    return north, south


def test_two_new_providers_go_from_account_requests_to_awards_a_juc_week_and_a_close(gateway):
    north, south = play(gateway)
    # North: 44 h × 1 MW × £10, whatever the JUC did. South: 44 h × 0.5 MW × £20, and 10 h × 1 MW × £2.
    assert [api.get("statements/2026-04/")["total"] for api in (north, south)] == ["440.00", "460.00"]
    assert {trade.stage for trade in Opportunity.objects.all()} == {"awarded"}

    rows, paths = market.read_model_rows(), ["awards/", "responses/", "assets/", "qualification/", "statements/"]
    answers = [api.get(path) for api in (north, south) for path in paths]
    assert rebuild() == verify().events
    assert market.read_model_rows() == rows
    assert [api.get(path) for api in (north, south) for path in paths] == answers
