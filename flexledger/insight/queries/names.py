"""What a table can be broken down by, and what each of its rows is called."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from django.db.models import BigIntegerField, F, Model, Value
from django.db.models.expressions import Combinable
from django.db.models.functions import Coalesce

from flexledger.auctions.models import Auction
from flexledger.core.calendar import Month
from flexledger.core.errors import quote
from flexledger.core.text import parse_ref, words
from flexledger.insight.models import Summary, product_name
from flexledger.insight.periods import YEAR, year_name
from flexledger.insight.summaries.rollups import MARKET
from flexledger.registry.models import Provider, Unit, Zone
from flexledger.rules.products import PRODUCTS
from flexledger.settlement.models import Adjustment
from flexledger.trades.models import Award, Opportunity


class Named(NamedTuple):
    ref: str
    """Blank for the row of whatever has no such thing."""
    name: str
    record: Model | None = None


Namer = Callable[[Collection[Any]], dict[Any, Named]]


class Breakdown(NamedTuple):
    heading: str
    field: str
    names: Namer
    is_time: bool = False

    @property
    def value(self) -> Combinable:
        """A row with no zone goes with those whose zone does not say."""
        if self.field == "zone_id":
            return Coalesce(self.field, 0, output_field=BigIntegerField())
        return Coalesce(self.field, Value("")) if self.key == "zone_id" else F(self.field)

    @property
    def blank(self) -> int | str:
        return 0 if self.field.endswith("_id") else ""

    @property
    def key(self) -> str:
        """The column of a summary that it needs."""
        return "zone_id" if self.field.startswith("zone") else self.field


def unit_name(unit: Unit) -> str:
    """Two providers may give theirs one name."""
    return f"{unit.name} ({unit.ref})" if unit.name not in ("", unit.ref) else unit.ref


def _records(model: Any, name: Callable[[Any], str] = str) -> Namer:
    return lambda ids: {
        each.id: Named(each.ref, name(each), each) for each in model.objects.among("id", filter(None, ids))
    }


def _texts(ref: Callable[[Any], str] = str, name: Callable[[Any], str] = str) -> Namer:
    return lambda keys: {key: Named(ref(key), name(key)) for key in keys if key}


def _sources(keys: Collection[str]) -> dict[Any, Named]:
    kinds: dict[str, Any] = {
        "award": Award.objects.all(),
        "opportunity": Opportunity.objects.all(),
        "auction": Auction.objects.select_related("market"),
        "adjustment": Adjustment.objects.select_related("provider"),
    }
    return {
        f"{kind}:{each.id}": Named(str(getattr(each, "ref", each.id)), f"{words(kind)} {each}", each)
        for kind, rows in kinds.items()
        for each in rows.among("id", (int(key.partition(":")[2]) for key in keys if key.startswith(f"{kind}:")))
    }


BREAKDOWNS = {
    "month": Breakdown("Month", "month", _texts(name=lambda month: Month.parse(month).name), is_time=True),
    "year": Breakdown("Regulatory year", "year", _texts(year_name, year_name), is_time=True),
    "zone": Breakdown("Zone", "zone_id", _records(Zone)),
    "licence_area": Breakdown("Licence area", "zone__licence_area", _texts()),
    "grid_supply_point": Breakdown("Grid supply point", "zone__grid_supply_point", _texts()),
    "constraint_trigger": Breakdown("Constraint trigger", "zone__constraint_trigger", _texts()),
    "product": Breakdown("Product", "product", _texts(name=product_name)),
    "provider": Breakdown("Provider", "provider_id", _records(Provider)),
    "unit": Breakdown("Unit", "unit_id", _records(Unit, unit_name)),
    "record": Breakdown("Record", "record", _sources),
}


def products() -> dict[str, str]:
    """The portal's own, and any other that the market's history has."""
    used = Summary.objects.filter(level=MARKET, length=YEAR).values_list("product", flat=True).distinct()
    return {code: product_name(code) for code in [*PRODUCTS, *sorted(used)]}


def finder(model: Any) -> Callable[[object], Any]:
    """A parser that gives the record with this ref."""

    def find(value: object) -> Any:
        if found := model.objects.filter(ref=parse_ref(value)).first():
            return found
        raise ValueError(f"unknown {model._meta.model_name} {quote(value)}")

    return find
