"""A large provider's pages against a small one's: `.ci/with-servers ./run benchmark website [TEXT…]`.

The small provider is the one whose pages the tests walk. The large one is the same provider, in a copy of the database
that is grown and timed as for `pages`. With TEXT, only the pages whose names hold one of the texts are timed.
"""

import statistics
import sys
from collections.abc import Sequence

from benchmarks.pages import MOST_RATIO, Page, Timing, both_sides, ids_of, put_in_units, small_market, timed
from flexledger.core.text import table

ASSETS, OTHER_ROWS = 100_000, 1_000

_AUCTION = "auctions/{market}/2026-07-16/"
PAGES = {
    "Home": "",
    "Today": "today/",
    "Trades": "trades/",
    "A trade": "trades/SEALED/",
    "A trade's bid form": "trades/SEALED/bid/",
    "Auctions": "auctions/",
    "An auction": _AUCTION,
    "An auction's zone": _AUCTION + "zones/DYN/",
    "An auction's bid form": _AUCTION + "zones/DYN/bid/",
    "Awards": "awards/",
    "Assets": "assets/",
    "Assets, searched": "assets/?q=EX1",
    "Units": "units/",
    "Units, with the large one": "units/?q={unit}",
    "The large unit": "units/{unit}/",
    "The large unit, searched": "units/{unit}/?q=EX1",
    "Meter files": "meter-files/",
    "Nominations": "nominations/",
    "Statements": "statements/",
    "A statement": "statements/2026-03/",
    "Invoices": "invoices/",
}


def grow(unit_ref: str) -> None:
    """Every new asset is in the one unit, which is the worst case for the pages that judge it."""
    from flexledger.insight.models import Summary
    from flexledger.registry.models import Asset, AssetVersion, Provider, Unit, Zone
    from tests.cloning import Cloner
    from tests.website.walk import growing

    unit, cloner = Unit.objects.get(ref=unit_ref), Cloner()
    growing.grow(cloner, OTHER_ROWS, leaving_out=[Summary])  # Its ids leave no room for copies.
    last = ids_of(Asset)[-1]
    members = AssetVersion.objects.filter(is_latest=True, asset__in=unit.memberships.values("asset_id"))
    cloner.add(members, ASSETS, share=(Provider, Zone), spread={"capacity_w": "2000 + k * 7919 %% 20000"})
    put_in_units(str(unit.id), after=last)
    assert unit.memberships.count() >= ASSETS


def report(timings: Sequence[Timing]) -> int:
    rows = [[page.name, f"{small:.0f}", f"{large:.0f}", f"{ratio:.1f}"] for ratio, small, large, page in timings]
    print(table(["Page", "Small, ms", "Large, ms", "Ratio"], rows))
    print(f"The median ratio is {statistics.median(each.ratio for each in timings):.1f}.")
    missed = [each.page.name for each in timings if each.ratio > MOST_RATIO]
    print(f"The target of {MOST_RATIO} times is {'missed by: ' + '; '.join(missed) if missed else 'met'}.")
    return int(bool(missed))


def main(*wanted: str) -> int:
    with small_market() as gateway:
        from flexledger.auctions.models import Auction
        from tests.website.walk import market

        owner, unit = market.visitor(market.fill(gateway), "owner"), gateway.north.spare
    refs = {"unit": unit, "market": Auction.objects.get(day=market.TOMORROW).market.ref}
    pages = [Page("Website", name, f"/provider/{path.format(**refs)}") for name, path in PAGES.items()]
    pages = [page for page in pages if not wanted or any(text in page.name for text in wanted)]
    sides = both_sides(lambda: grow(unit))
    for page in pages:  # The first drawing compiles its templates, which would flatter the ratio.
        for side in sides:
            side.milliseconds(page, owner)
    return report([timed(page, owner, sides, always_repeat=True) for page in pages])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
