"""Pages at NGED's size against the same pages with few rows: `.ci/with-servers ./run benchmark pages [TEXT…]`.

The small market is the tests' own, in which everything has happened once. The large one is a copy of its database,
grown by copying rows. Each page is drawn from one and then the other, in turn, through the whole of Django.
With TEXT, only the pages whose names hold one of the texts are timed.
"""

import gc
import os
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import time_machine

from flexledger.core.text import table

PROVIDERS, ZONES, UNITS, ASSETS, ASSETS_IN_ONE_UNIT = 40, 1_250, 5_000, 310_000, 10_000
AWARDS, EVENTS, DAYS, POSTCODES, OTHER_ROWS = 5_000, 110_000, 150_000, 75_000, 1_000
MOST_RATIO = 10
NOTABLE_RATIO, ROUNDS = 2, 5
"""A page whose first round is above that ratio is timed for so many rounds, and any other only once."""
LAST = "LAST"
"""In an address, the number of the list's last page."""


class Page(NamedTuple):
    kind: str
    name: str
    url: str


class Timing(NamedTuple):
    ratio: float
    small_ms: float
    large_ms: float
    page: Page


def sql(statement: str) -> None:
    from django.db import connection

    with connection.cursor() as cursor:
        cursor.execute(statement)


def in_turn(ids: Sequence[int]) -> str:
    return f"('{{{','.join(map(str, ids))}}}'::bigint[])[1 + k %% {len(ids)}]"


def ids_of(model: Any) -> list[int]:
    return list(model.objects.order_by("id").values_list("id", flat=True))


def grow_assets(cloner: Any) -> None:
    """Half are the first provider's. Each has its own address and meter point, and is in a unit."""
    from flexledger.registry.models import Asset, AssetVersion, Provider, Unit, Zone

    providers, units, last = ids_of(Provider), ids_of(Unit), ids_of(Asset)[-1]
    latest = AssetVersion.objects.filter(is_latest=True)
    spread = {
        "provider_id": in_turn(providers + providers[:1] * (len(providers) - 2)),
        "hv_zone_id": in_turn(ids_of(Zone)),
        "postcode": "'EX' || 1 + k %% 97 || ' ' || k %% 10 || chr(65 + k::int %% 23) || chr(65 + k::int %% 19)",
        "capacity_w": "2000 + k * 7919 %% 20000",
    }
    valid = latest.filter(state="valid", ends_at=None)
    cloner.add(valid, ASSETS - latest.count(), share=(Provider, Zone), spread=spread)
    unit = f"CASE WHEN k <= {ASSETS_IN_ONE_UNIT} THEN {units[0]} ELSE {in_turn(units).replace('%%', '%')} END"
    put_in_units(unit, after=last)


def put_in_units(unit: str, *, after: int) -> None:
    """Give each asset with a higher id a meter point, and a place in the unit whose id this SQL in `k` gives."""
    copies = f"FROM (SELECT *, row_number() OVER () k FROM registry_assetversion WHERE asset_id > {after}) copies"
    sql(f"INSERT INTO registry_meterpoint (id, number) SELECT id + 1e12, 1e12 + k {copies}")
    sql(f"INSERT INTO registry_assetmeter (id, version_id, meter_point_id) SELECT id + 1e12, id, id + 1e12 {copies}")
    sql(
        "INSERT INTO registry_membership (id, provider_id, unit_id, asset_id, starts_at) "
        f"SELECT id + 1e12, provider_id, {unit}, asset_id, effective_at {copies}"
    )


def grow() -> None:
    from django.apps import apps
    from django.contrib import admin

    from flexledger.baselines.models import Version
    from flexledger.dispatch.models import Instruction, Signal
    from flexledger.metering.models import AssetDay, UnitDay
    from flexledger.registry.models import Postcode, Provider, Unit, Zone
    from flexledger.trades.models import AvailabilityWindow, Award, DispatchGroup
    from tests.cloning import Cloner, tables

    cloner, few = Cloner(), (Provider, Zone, Unit)
    cloner.grow(Provider, PROVIDERS)
    cloner.grow(Zone, ZONES)
    cloner.grow(Unit, UNITS, share=few, spread={"zone_id": in_turn(ids_of(Zone))})
    grow_assets(cloner)
    cloner.grow(Postcode, POSTCODES)
    places = {"unit_id": in_turn(ids_of(Unit)), "zone_id": in_turn(ids_of(Zone))}
    cloner.grow(Award, AWARDS, share=few, spread=places)
    times = ("starts_at", "ends_at", "raised_at", "expires_at")
    a_year = {name: f"original.{name} - k * INTERVAL '5 minutes'" for name in times} | places
    a_year |= {"group_id": in_turn(ids_of(DispatchGroup)), "award_id": in_turn(ids_of(Award)), "request_id": "NULL"}
    a_year |= {"day": f"original.day - k::int / {UNITS}"}
    only_events = [model for model in apps.get_models() if model is not Instruction]
    settled = Signal.objects.filter(instruction__kind="called", needs_attention=False)
    cloner.add(settled, EVENTS, share=only_events, spread=a_year)
    for model, rows in ((AvailabilityWindow, EVENTS), (UnitDay, DAYS), (AssetDay, DAYS), (Version, DAYS)):
        cloner.grow(model, rows, share=only_events, spread=a_year)
    for model in tables():
        if model in admin.site._registry and model is not Provider:
            cloner.grow(model, OTHER_ROWS, share=few, spread=places)


def list_pages(staff: Any, model: Any) -> Iterator[Page]:
    from django.urls import reverse

    from flexledger.registry.models import AssetVersion, Unit

    name, route = str(model._meta.verbose_name_plural), f"admin:{model._meta.app_label}_{model._meta.model_name}"
    url = reverse(f"{route}_changelist")
    shown = staff.get(url).context_data["cl"]
    yield Page("List", name, url)
    yield Page("Last page", name, f"{url}?p={LAST}")
    yield Page("Record", name, reverse(f"{route}_change", args=[shown.queryset.order_by("pk")[0].pk]))
    searches, filters = ["north"] if shown.search_fields else [], []
    choices = (each for spec in shown.filter_specs for each in list(spec.choices(shown))[1:])
    if "provider" in shown.list_filter:
        filters.append("provider__id__exact=1")
    elif first := next((each["query_string"] for each in choices if "query_string" in each), None):
        filters.append(first[1:])
    columns = [
        (index, column)
        for index, column in enumerate(shown.list_display)
        if shown.get_ordering_field(column) and (shown.sortable_by is None or column in shown.sortable_by)
    ]
    if model is AssetVersion:
        searches += ["spare-1234", "EX1 1AA", "1000000012345"]
        filters += ["state__exact=held", "technology__exact=gas", "zone_ref=DYN"]
        filters.append(f"unit_ref={Unit.objects.order_by('id')[0].ref}")
    yield from (Page("Searched", f"{name}, for {text}", f"{url}?q={text}") for text in searches)
    yield from (Page("Filtered", f"{name}, by {query.split('=')[0]}", f"{url}?{query}") for query in filters)
    for index, column in columns if model is AssetVersion else columns[:1]:
        yield Page("Sorted", f"{name}, by {column}", f"{url}?o={index}")


def all_pages(staff: Any) -> Iterator[Page]:
    from django.contrib import admin

    from flexledger.console.base.pages import ViewOnlyAdmin

    yield Page("Home", "home", "/admin/")
    for text in ("north", "north ltd", "énergie", "spare-1234", "INS00000042", "override", "e"):
        yield Page("Everything", f"everything, for {text}", f"/admin/find/?q={text}")
    for kind in ("award", "unit", "zone"):
        yield Page("Suggested", f"suggestions of {kind}s", f"/admin/suggestions/{kind}/?q=north")
    for model, pages in admin.site._registry.items():
        if isinstance(pages, ViewOnlyAdmin):
            yield from list_pages(staff, model)
    for path in ("assets/", "assets/?state=held", "units/"):
        yield Page("API", path, f"/api/v1/{path}")


class Side:
    def __init__(self, database: Any) -> None:
        self.database, self.last_page = database, 1

    def milliseconds(self, page: Page, client: Any) -> float:
        from django.db import connections

        connections["default"], url = self.database, page.url.replace(LAST, str(self.last_page))
        started = time.perf_counter()
        answer = client.get(url)
        taken = time.perf_counter() - started
        if answer.status_code != 200:
            sys.exit(f"{url} answered {answer.status_code}")
        if page.kind == "List":
            self.last_page = answer.context_data["cl"].paginator.num_pages
        return taken * 1_000


def timed(page: Page, client: Any, sides: Sequence[Side], *, always_repeat: bool = False) -> Timing:
    def one_round() -> tuple[float, float, float]:
        small, large = (side.milliseconds(page, client) for side in sides)
        return large / small, small, large

    rounds = [one_round()]
    if always_repeat or rounds[0][0] > NOTABLE_RATIO:
        rounds += [one_round() for _ in range(ROUNDS - 1)]
    ratio, small_ms, large_ms = map(statistics.median, zip(*rounds, strict=True))
    return Timing(ratio, small_ms, large_ms, page)


def report(timings: Sequence[Timing]) -> int:
    rows = []
    for kind in dict.fromkeys(each.page.kind for each in timings):
        own = [each for each in timings if each.page.kind == kind]
        worst, median = max(own), statistics.median(each.ratio for each in own)
        figures = (f"{worst.small_ms:.0f}", f"{worst.large_ms:.0f}", f"{worst.ratio:.1f}")
        rows.append([kind, worst.page.name, len(own), f"{median:.1f}", *figures])
    print(table(["Kind", "Worst", "Pages", "Median ratio", "Small, ms", "Large, ms", "Its ratio"], rows, left=2))
    assets = [each for each in timings if "registry/assetversion" in each.page.url]
    shown = [[f"{p.kind}: {p.name}", f"{a:.0f}", f"{b:.0f}", f"{ratio:.1f}"] for ratio, a, b, p in assets]
    print(f"\n{table(['Page', 'Small, ms', 'Large, ms', 'Ratio'], shown)}\n")
    missed = [each for each in timings if each.ratio > MOST_RATIO]
    for each in missed:
        print(f"{each.page.url} takes {each.large_ms:,.0f} ms, which is {each.ratio:.1f} times as long.")
    print(f"The target of {MOST_RATIO} times for every page is {'missed' if missed else 'met'}.")
    return int(bool(missed))


@contextmanager
def small_market() -> Iterator[Any]:
    """Its gateway, in the tests' environment. That slows templates down, so nothing is timed inside it."""
    import django

    os.environ["DJANGO_SETTINGS_MODULE"] = "tests.settings"
    django.setup()
    from django.conf import settings
    from django.core.management import call_command
    from django.db import connection
    from django.test.utils import setup_test_environment, teardown_test_environment

    from tests.everything import everything
    from tests.gateway import Gateway

    if connection.vendor != "postgresql" or connection.introspection.table_names():
        sys.exit("This needs an empty PostgreSQL database. Run it under .ci/with-servers.")
    call_command("migrate", verbosity=0, skip_checks=True)
    setup_test_environment()
    gateway = Gateway(time_machine.travel(0).start()).set_up()
    gateway.north, gateway.south = everything(gateway)
    yield gateway
    teardown_test_environment()
    settings.ALLOWED_HOSTS = ["testserver"]


def both_sides(grow: Callable[[], None]) -> tuple[Side, Side]:
    """A copy of the database as it is, and the database once it has grown."""
    from django.db import connections

    large = connections["default"]
    small = large.copy()
    small.settings_dict["NAME"] += "_small"
    sql(f'CREATE DATABASE "{small.settings_dict["NAME"]}" TEMPLATE "{large.settings_dict["NAME"]}"')
    sql("SET session_replication_role = replica")  # Checking the copies' keys would take longer than making them.
    grow()
    sql("SET session_replication_role = DEFAULT")
    sql("VACUUM ANALYZE")
    gc.collect()
    gc.freeze()
    return Side(small), Side(large)


def main(*wanted: str) -> int:
    with small_market() as gateway:
        north, staff = gateway.north.client, gateway.staff
    pages = [page for page in all_pages(staff) if not wanted or any(text in page.name for text in wanted)]
    sides = both_sides(grow)
    return report([timed(page, north if page.kind == "API" else staff, sides) for page in pages])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
