"""Insight's pages with a national year against the demo: `.ci/with-servers ./run benchmark insight`.

The large market is a copy of the demo's database, to which a year of figures for each award and day is added, through
the code that rolls them up and stores them. Each page is drawn from each in turn, through the whole of Django.
"""

import gc
import os
import random
import statistics
import sys
from typing import Any

from benchmarks.pages import Page, Side, sql
from flexledger.core.text import table

ZONES, PROVIDERS, UNITS, DISPATCHES = 1_239, 43, 5_000, 110_000
MOST_RATIO, ROUNDS = 3, 5
FIRST_ID = 100_000
PRODUCTS = ("dynamic", "secure", "sustain", "scheduled-utilisation")


def add_records(luck: random.Random) -> list[Any]:
    """Each unit has an award of its own."""
    from django.utils import timezone

    from flexledger.eventlog import bulk
    from flexledger.registry.models import Provider, Unit, Zone
    from flexledger.trades.models import Award

    zones, providers, units = (range(FIRST_ID, FIRST_ID + size) for size in (ZONES, PROVIDERS, UNITS))
    network = [{"licence_area": f"Area {n % 4}", "grid_supply_point": f"Point {n % 56}"} for n in zones]
    bulk.insert(Zone, (Zone(id=n, ref=f"Z{n}", name=f"Zone {n}", **own) for n, own in zip(zones, network, strict=True)))
    model = vars(Provider.objects.order_by("id")[0])
    like = {field.attname: model[field.attname] for field in Provider._meta.concrete_fields}
    bulk.insert(Provider, (Provider(**like | {"id": n, "ref": f"p{n}", "name": f"Provider {n}"}) for n in providers))
    places = [{"id": n, "zone_id": zones[n % ZONES], "provider_id": luck.choice(providers)} for n in units]
    bulk.insert(Unit, (Unit(**each, ref=f"u{each['id']}", minutes=30) for each in places))
    terms = {"scheme": "elexon-2026", "parameters": {}, "recorded_at": timezone.now()}
    awards = [Award(**each, **terms, ref=f"a{each['id']}", product=luck.choice(PRODUCTS)) for each in places]
    bulk.insert(Award, awards)
    return awards


def add_year(year: int) -> None:
    """Every dispatch has a window, an offer, a need, a report, a receipt and a payment."""
    from flexledger.core.calendar import Month
    from flexledger.insight.models import COLUMNS, MEASURES, Summary
    from flexledger.insight.periods import DAY
    from flexledger.insight.summaries import rollups
    from flexledger.insight.summaries.tally import Owner, Tally

    luck = random.Random(31)
    awards = add_records(luck)
    units = {f"award:{award.id}": [award.id] for award in awards}
    for index in range(12):
        tally = Tally(month := Month(year, 4).plus(index))
        demos = Summary.objects.filter(level=rollups.DETAIL, length=DAY, month=str(month))
        for row in demos.values(*COLUMNS):
            owner = Owner(*(row[name] for name in Owner._fields))
            tally.add(row["first_date"], owner, **{name: row[name] for name in MEASURES})
        for _ in range(index, DISPATCHES, 12):
            award, day, size = luck.choice(awards), luck.choice(tally.days), luck.randint(1, 10**6)
            owner = Owner(award.zone_id, award.provider_id, award.product, f"award:{award.id}")
            tally.add(day, owner, **dict.fromkeys(MEASURES, size) | {"needed": 0, "met": 0, "events": 1})
            tally.add(day, Owner(award.zone_id, 0, award.product, "auction:1"), needed=size, met=size)
        rollups.store(month, rollups.of_month(month, tally.sums, units=units))
    assert sum(Summary.objects.filter(level="market", length="year").values_list("events", flat=True)) >= DISPATCHES


def pages(year: int) -> list[Page]:
    from flexledger.insight.tables import TABLES

    asked = {
        "A year": ["", "by=zone", "by=licence_area", "by=product", "by=provider", "by=unit"],
        "Whole months": [f"first_day={year}-06-01&last_day={year + 1}-01-31&by={by}" for by in ("month", "zone")],
        "Any days": [f"first_day={year}-05-12&last_day={year + 1}-01-20&by={by}" for by in ("month", "zone")],
    }
    return [
        Page(kind, f"{name}, by {by}", f"/admin/insight/{name}/?{query}")
        for kind, queries in asked.items()
        for name, each in TABLES.items()
        for by, query in {q.rpartition("by=")[2] or each.breakdowns[0]: q for q in queries}.items()
        if by in each.breakdowns
    ]


def main() -> int:
    import django

    os.environ["DJANGO_SETTINGS_MODULE"] = "tests.settings"
    django.setup()
    from django.conf import settings
    from django.core.management import call_command
    from django.db import connections
    from django.utils import timezone

    from flexledger.demo import story
    from flexledger.eventlog import lock_holds
    from flexledger.insight.periods import year_of
    from tests.gateway import Staff

    large = connections["default"]
    if large.vendor != "postgresql" or large.introspection.table_names():
        sys.exit("This needs an empty PostgreSQL database. Run it under .ci/with-servers.")
    call_command("migrate", verbosity=0, skip_checks=True)
    settings.ALLOWED_HOSTS, lock_holds.logger.disabled = ["testserver"], True
    story.play(now=timezone.now())
    staff, year, small = Staff(), year_of(timezone.localdate()), large.copy()
    small.settings_dict["NAME"] += "_small"
    sql("ANALYZE")
    sql(f'CREATE DATABASE "{small.settings_dict["NAME"]}" TEMPLATE "{large.settings_dict["NAME"]}"')
    add_year(year)
    sql("VACUUM ANALYZE")
    gc.collect()
    gc.freeze()
    sides, rows, ratios = (Side(small), Side(large)), [], []
    for page in pages(year):
        rounds = [[side.milliseconds(page, staff) for side in sides] for _ in range(ROUNDS)]
        ratios.append(statistics.median(national / demo for demo, national in rounds))
        times = (f"{statistics.median(each):.0f}" for each in zip(*rounds, strict=True))
        rows.append([page.kind, page.name, *times, f"{ratios[-1]:.1f}"])
    print(table(["Period", "Page", "Demo, ms", "National, ms", "Ratio"], rows, left=2))
    is_met = max(ratios) <= MOST_RATIO
    print(f"\nThe median ratio is {statistics.median(ratios):.1f}, and the greatest {max(ratios):.1f}.")
    print(f"The target of {MOST_RATIO} times for every page is {'met' if is_met else 'missed'}.")
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
