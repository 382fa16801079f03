"""Every page, found by its links, and then asked for by everyone. The tests share one crawl, and so one file."""

import os
import re
from collections import Counter
from types import SimpleNamespace

import pytest
import time_machine
from django.core.cache import cache
from django.test import override_settings
from django.utils import timezone

from flexledger.publishing.datasets import DATASETS
from flexledger.web.content_policy import DATA
from flexledger.website.base.navigation import pages
from tests.cloning import Cloner
from tests.scenarios import undone
from tests.website.forms import answers_in
from tests.website.walk import access, accessibility, market
from tests.website.walk.crawling import Visit, crawl, match_of, one_of_each, route_of
from tests.website.walk.growing import grow
from tests.website.walk.market import visitor

pytestmark = pytest.mark.once

OUTSIDERS = ("signed out", "staff", "owes a code", "owes an app")
NORTH = ("owner", *access.COLLEAGUES)
POLICY = (
    "default-src 'none'; base-uri 'none'; frame-ancestors 'none'; form-action 'self'; img-src 'self' data:; "
    "font-src 'self'; style-src 'self'"
)
MONTHS_COUNTED = 12
WITH_EMAIL = override_settings(EMAIL_URL="a stand-in")


def unlinked(gateway):
    """The pages to which no link leads in this market, with who comes to each."""
    return [
        *(("signed out", address) for address in gateway.emailed),
        ("signed out", "/apply/next-steps/"),
        ("signed out", "/postcode/?postcode=EX11AB"),
        ("signed out", "/zones/DYN/estimate/?kw=1000&direction=demand-down"),
        ("signed out", "/provider/sign-in/"),
        ("signed out", "/provider/sign-in/forgotten/"),
        ("must choose", "/provider/sign-in/company/"),
        ("owes a code", "/provider/sign-in/code/"),
        ("owes an app", "/provider/sign-in/authenticator/"),
        ("owner", f"/provider/units/{gateway.north.spare}/nominations/battery/"),
        ("owner", f"/provider/units/{gateway.north.spare}/nominations/shape/"),
        # Only a large provider is offered these.
        ("owner", f"/provider/units/{gateway.north.spare}/check/"),
        ("owner", "/provider/statements/2026-05/awards/"),
        ("owner", "/provider/statements/2026-05/losses/"),
    ]


@pytest.fixture(scope="session")
def full_scenario(scenario, everything_scenario):
    return scenario(market.fill, after=everything_scenario)


def find(gateway, clients):
    """The full provider's owner and the newcomer follow every link."""
    found = {who: [] for who in clients}
    found["owner"] = crawl(clients["owner"], ["/provider/", "/"])
    found["newcomer"] = crawl(clients["newcomer"], ["/provider/"], leaving_out=access.PUBLIC)
    for who, address in unlinked(gateway):
        found[who].append(Visit(clients[who], address))
    return found


def send_forms(client, visits):
    """With nothing typed, each gives its errors or its summary."""
    forms = one_of_each([each for each in visits if answers_in(each)], lambda each: each.route)
    return [Visit(client, each.address, answers_in(each)) for each in forms]


def ask(who, client, found):
    """A GET and a POST of each route, and a GET of each variety of page that the visitor's role allows."""
    opened = [each for each in found["owner"] + found["newcomer"] if each.status == 200]
    opened = [each for each in opened if who == "signed out" or each.route not in access.PUBLIC]
    routes = one_of_each(opened, lambda each: each.route)
    allowed = [each for each in opened if each in found["owner"] and access.may_open(who, each.route)]
    varieties = one_of_each(allowed, lambda each: (each.route, frozenset(map(route_of, each.links))))
    return [
        *(Visit(client, each.address) for each in dict.fromkeys([*routes, *varieties])),
        *(Visit(client, each.address, answers_in(each) | {"step": "confirm"}) for each in routes),
    ]


@pytest.fixture(scope="session")
def site(full_scenario, django_db_blocker):
    """What each visitor was answered."""
    with django_db_blocker.unblock(), undone(), time_machine.travel(0, tick=False) as clock, WITH_EMAIL:
        gateway = full_scenario.restore(clock)
        clients = {who: visitor(gateway, who) for who in (*NORTH, *OUTSIDERS, "rival", "newcomer", "must choose")}
        found = find(gateway, clients)
        own = {who: visits + send_forms(clients[who], visits) for who, visits in found.items()}
        asked = {who: ask(who, clients[who], found) for who in (*access.COLLEAGUES, "rival", *OUTSIDERS)}
    seen = {who: visits + asked.get(who, []) for who, visits in own.items()}
    return SimpleNamespace(found=found, own=own, asked=asked, seen=seen, north=gateway.north)


def everything_seen(site):
    return [(who, visit) for who, visits in site.seen.items() for visit in visits]


def assert_none(faults):
    assert not (faults := list(dict.fromkeys(faults))), "\n".join(["", *faults])


def test_every_page_is_reached_and_has_its_line_in_the_table_of_roles(site):
    reached = {visit.route for visits in site.found.values() for visit in visits if visit.status == 200}
    assert_none(f"no link leads to {page}: add to market.py what it needs" for page in pages().keys() - reached)
    assert access.ROLES.keys() == pages().keys()


def test_a_colleague_opens_the_pages_of_their_role_and_no_others(site):
    def is_right(who, visit):
        if not access.may_open(who, visit.route):
            return visit.status == 403
        if visit.name.startswith("POST"):
            return (visit.status < 500 and visit.status != 403) or visit.route == "agreement"  # All read, few accept.
        return visit.status == 404 if visit.route in access.PERSONAL else visit.status in (200, 302)

    asked = [(who, visit) for who in access.COLLEAGUES for visit in site.asked[who]]
    assert_none(f"{who}: {visit.name}: {visit.status}" for who, visit in asked if not is_right(who, visit))


def test_staff_and_anyone_not_fully_signed_in_are_sent_to_sign_in(site):
    asked = [(who, visit) for who in OUTSIDERS for visit in site.asked[who] if not access.may_open(who, visit.route)]
    assert_none(
        f"{who}: {visit.name}: {visit.status}"
        for who, visit in asked
        if (visit.status, visit.text, route_of(visit.headers.get("Location", ""))) != (302, "", "sign-in")
    )


def test_another_provider_finds_nothing_at_the_address_of_a_record_that_is_not_its_own(site):
    def is_norths_alone(visit):
        """Both have assets `a` and `b`, and bids called `main`. Trades, zones, days and months are everyone's."""
        given = match_of(visit.address).kwargs
        return not given.keys().isdisjoint({"id", "ref", "prefix", "name"}) and given.get("ref") not in (
            "a",
            "b",
            "main",
        )

    asked = [visit for visit in site.asked["rival"] if is_norths_alone(visit)]
    assert len(asked) > 100
    assert_none(f"{visit.name}: {visit.status}" for visit in asked if visit.status not in (404, 405))


def test_a_secret_is_shown_only_to_those_who_may_see_it(site):
    north, traders = site.north, ("owner", "trading")
    sealed = {
        market.NORTH_BID: traders,
        market.SOUTH_BID: ("rival",),
        "Ends in 4321": ("owner", "finance"),
        market.WEBHOOK_PATH: ("owner",),
        f"87654321|{north.key}|{north.secret}": (),
        "north-bid|north-spare|@north.example": (*NORTH, "owes an app"),
        "south-bid|south-spare|@south.example": ("rival",),
    }
    published = {
        f"{market.WON_AT}|{market.BOOKED_AT}": (*traders, "finance"),
        rf"North Ltd|north-(?!depot)|{north.spare}|{'|'.join(north.units)}": (
            *NORTH,
            "owes a code",
            "owes an app",
            "must choose",
        ),
        "South Ltd|south-": ("rival", "must choose"),
    }
    faults, shown = [], set()
    for who, visit in everything_seen(site):
        if match_of(visit.address).kwargs.get("token"):
            continue  # Such a link is itself the proof of who is asking.
        text = visit.text.replace(visit.address, "")
        for secret, readers in (sealed if visit.route in access.PUBLIC else sealed | published).items():
            if found := re.search(secret, text):
                shown.add(secret)
                faults += (
                    []
                    if who in readers
                    else [f"{who}: {visit.name}: {text[max(0, found.start() - 60) : found.end() + 20]!r}"]
                )
    assert_none(faults)
    assert shown == {secret for secret, readers in (sealed | published).items() if readers}


def test_no_page_has_script_or_inline_style_or_loads_from_elsewhere_and_users_markup_stays_text(site):
    def faults(visit):
        if visit.text and visit.headers["Content-Security-Policy"] != (POLICY if visit.is_html else DATA):
            yield "its content policy differs"
        if re.search(r"&amp;(lt|gt|amp|#x27);|&lt;(?!/?script&gt;|img src=x)/?[a-z]", visit.text) and visit.is_html:
            yield "it shows its own markup as text"
        for tag, own in visit.tags:
            if tag in ("script", "style", "iframe", "object", "embed", "base"):
                yield f"it has a {tag}"
            yield from (f"a {tag} has {name}" for name in own if name == "style" or name.startswith("on"))
            loaded = [own.get(name) for name in ("src", "action", "xlink:href", "href" if tag != "a" else "")]
            yield from (f"a {tag} loads {each}" for each in loaded if each and not re.match("/(?!/)|data:|#", each))

    visits = [visit for _, visit in everything_seen(site)]
    assert_none(f"{visit.name}: {fault}" for visit in visits for fault in faults(visit))
    assert len({visit.route for visit in visits if "&lt;script&gt;" in visit.text}) > 20


def test_no_link_leads_its_reader_to_a_page_that_is_closed_or_missing(site):
    faults = []
    for who, visits in site.seen.items():
        closed = {visit.address for visit in visits if visit.name.startswith("GET") and visit.status >= 400}
        for visit in (each for each in visits if each.status in (200, 400)):
            for link in visit.links:
                is_closed = link in closed or not route_of(link)
                if is_closed or (who in access.COLLEAGUES and not access.may_open(who, route_of(link))):
                    faults.append(f"{who}: {visit.name}: links to {link}")
    assert_none(faults)


def test_no_page_makes_more_queries_or_grows_long_with_a_thousand_rows_than_with_ten(site, full_scenario, gateway):
    """A whole file of open data is its months' files end to end, so what is counted is its costliest month."""
    owner, cloner = visitor(full_scenario.carry_on(gateway), "owner"), Cloner()
    opened = [each for each in site.found["owner"] if each.status == 200 and each.route != "open-data-file"]

    def costliest_month(dataset):
        months = dataset.months(now=timezone.now())
        asked = (Visit(owner, f"/open-data/{dataset.name}.csv?month={month}") for month in months[-MONTHS_COUNTED:])
        return max(asked, key=lambda each: len(each.queries))

    def visits(rows):
        grow(cloner, rows)
        cache.clear()
        drawn = [Visit(owner, each.address) for each in one_of_each(opened, lambda each: each.route)]
        return [*drawn, *map(costliest_month, DATASETS.values())]

    def fault(few, many):
        if many.status != 200:
            is_left_to_a_worker = route_of(many.headers.get("Location", "")) == "request"
            return "" if is_left_to_a_worker else f"it answers {many.status}"
        [(repeated, times)] = Counter(many.queries).most_common(1)
        # Copies of an auction go into earlier months, so ten rows can fill a month as well as a thousand.
        is_by_the_row = many.route == "open-data-file" and times > 2
        # A query is skipped when it could find nothing, so the count can differ by one or two.
        if is_by_the_row or len(many.queries) > len(few.queries) + 2:
            return f"{len(few.queries)} queries, then {len(many.queries)}, most FROM {repeated.split(' FROM ')[-1]}"
        return f"it has {len(many.text):,} characters" if many.is_html and len(many.text) > 150_000 else ""

    pairs = zip(visits(10), visits(1_000), strict=True)
    assert_none(f"{few.name}: {found}" for few, many in pairs if (found := fault(few, many)))


def test_axe_finds_no_violation_and_no_page_scrolls_sideways_on_a_phone(site):
    """With AXE_EVERY_PAGE=1 it checks every page, full and empty and with its errors."""
    chosen = accessibility.with_every_part([visit for _, visit in everything_seen(site) if visit.is_html])
    for visits in site.own.values() if os.environ.get("AXE_EVERY_PAGE") else ():
        chosen += one_of_each([each for each in visits if each.is_html], lambda each: (each.route, each.name[:4]))
    assert_none(accessibility.violations(list(dict.fromkeys(chosen))))
