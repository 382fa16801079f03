"""Running contracts that come in a book, for the products and the scheme that the demo does not tender."""

from datetime import date, datetime, timedelta

from flexledger.core.calendar import Month, london_at, london_date
from flexledger.demo import cast
from flexledger.demo.logins import staff
from flexledger.portal.book import import_book
from flexledger.rules.products import PRODUCTS

_MONDAY, _TUESDAY, _WEDNESDAY, _THURSDAY, _FRIDAY, _SATURDAY = range(6)


def _award(
    ref: str, site: str, product: str, days: tuple[date, date], weekday: int, *, price: str, fee: str
) -> dict[str, object]:
    """From 17:00 to 19:00 on one day of each week."""
    every = (days[0] + timedelta(days=offset) for offset in range((days[1] - days[0]).days + 1))
    windows = [
        {
            "start": london_at(day, 17 * 60).isoformat(),
            "end": london_at(day, 19 * 60).isoformat(),
            "capacity_mw": "0.4",
            "price": fee,
        }
        for day in every
        if day.weekday() == weekday
    ]
    return {
        "ref": ref,
        "units": [cast.unit_of(site).ref],
        "product": product,
        "scheme": PRODUCTS[product].scheme,
        "utilisation_price": price,
        "availability": windows,
    }


def load(*, days: tuple[date, date], held_month: Month, now: datetime) -> None:
    digester = "Lough digester"
    held = (london_date(held_month.starts_at), london_date(held_month.ends_at) - timedelta(days=1))
    awards = [
        _award("LOUGH-DYNAMIC", digester, "nie-dynamic", days, _MONDAY, price="310", fee="12"),
        _award("LOUGH-SUSTAIN", digester, "nie-sustain", days, _WEDNESDAY, price="165", fee="0"),
        _award("LOUGH-SECURE", digester, "nie-secure", days, _THURSDAY, price="240", fee="18"),
        _award("MOOR-FOUNDRY", cast.FOUNDRY.name, "dynamic", held, _TUESDAY, price="350", fee="5")
        | {"scheme": "ena-2024"},
        _award("CASTLE-BREWERY", "Castle brewery", "dynamic", days, _SATURDAY, price="290", fee="14")
        | {"scheme": "ena-2024"},
    ]
    import_book(document={"awards": awards}, by=staff("Market"), now=now)
