"""Many zones at once, as a person types or pastes them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from flexledger.auctions.models import Market
from flexledger.auctions.terms import PRODUCT
from flexledger.core.errors import InvalidInput, Problem, quote
from flexledger.core.text import tidy
from flexledger.registry.models import Zone

MOST_PATTERNS = 100

_SEPARATOR = re.compile(r"[,;\t]")


def zones_of(market: Market) -> list[Zone]:
    return sorted(Zone.objects.among("id", market.zone_ids), key=lambda zone: zone.ref)


def zones_for_auctions() -> list[Zone]:
    return [zone for zone in Zone.objects.order_by("ref") if PRODUCT.code in zone.products]


def write_zones(refs: Sequence[str]) -> str:
    """As `zones_named` reads them."""
    return ("\n" if any(map(_SEPARATOR.search, refs)) else ", ").join(refs)


def _key(text: str) -> str:
    return " ".join(tidy(text).casefold().split())


def _meanings(zones: Iterable[Zone]) -> dict[str, list[str]]:
    """A ref comes before a name that is written alike, and a name before a phrase."""
    phrases, names, refs = (defaultdict[str, list[str]](list) for _ in range(3))
    for zone in zones:
        for phrase in ("all", "all zones", f"all {zone.type}", f"all {zone.type} zones"):
            phrases[phrase].append(zone.ref)
        names[_key(zone.name)].append(zone.ref)
        refs[_key(zone.ref)].append(zone.ref)
    return phrases | names | refs


def zones_named(text: str, among: Sequence[Zone], *, what: str) -> list[str]:
    """The refs that are meant by refs, names, `all`, a type as in `all lv`, or a pattern of refs as in `ESA-*`.

    Lines, commas, semicolons and tabs separate them. `what` says in a refusal which zones there are to choose from.
    """
    meanings, exact, patterns = _meanings(among), {zone.ref for zone in among}, 0
    single = {_key(word) for zone in among for word in (zone.ref, zone.name)}
    found, causes = set[str](), []
    for line in text.splitlines():
        for item in filter(None, map(str.strip, [line] if _key(line) in single else _SEPARATOR.split(line))):
            key = _key(item)
            meant = [item] if item in exact else meanings.get(key, [])
            if not meant and "*" in key:
                if (patterns := patterns + 1) > MOST_PATTERNS:
                    raise InvalidInput([Problem("zones", f"give up to {MOST_PATTERNS} patterns")])
                meant = [ref for ref in exact if fnmatchcase(ref.casefold(), key)]
            if not meant:
                causes.append(f"{quote(item)} matches none of {what}")
            elif len(meant) > 1 and key in single:
                causes.append(f"{quote(item)} could be {' or '.join(meant[:3])}; give the ref")
            found.update(meant)
    if causes or not found:
        raise InvalidInput(Problem("zones", cause) for cause in dict.fromkeys(causes or ["must name at least one"]))
    return sorted(found)
