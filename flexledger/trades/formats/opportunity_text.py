"""An opportunity's terms as a person would type them, to fill in a form."""

from collections.abc import Sequence
from datetime import datetime

from flexledger.core.calendar import LONDON
from flexledger.core.documents import Fields
from flexledger.core.money import format_price
from flexledger.core.numbers import format_scaled
from flexledger.core.power import format_kw, format_mw
from flexledger.rules import schemes
from flexledger.rules.formats.terms import read_parameters
from flexledger.rules.requirements import DAYS, MONTHS, DeliveryPeriod, format_clock
from flexledger.trades.formats.results import price_or_blank
from flexledger.trades.terms import OpportunityTerms


def typed_values(terms: OpportunityTerms) -> dict[str, str | list[str]]:
    """What is only a default is left blank, so that it follows a change of the ref, the dates or the product."""
    product = terms.product
    usual = read_parameters(Fields(dict(product.parameters), "parameters", []), schemes.named(terms.scheme))
    return {
        "ref": terms.ref,
        "name": "" if terms.name == terms.ref else terms.name,
        "zone": terms.zone,
        "product": terms.product_code,
        "direction": terms.direction,
        "term": terms.term_code,
        "signposted_at": "" if terms.signposted_at == terms.opens_at else _instant(terms.signposted_at),
        **{name: _instant(getattr(terms, name)) for name in ("opens_at", "closes_at", "accepts_at")},
        "start_date": terms.start_date.isoformat(),
        "end_date": terms.end_date.isoformat(),
        "pricing": "" if terms.pricing == product.pricing else terms.pricing,
        "when_short": terms.when_short,
        "availability_ceiling": price_or_blank(terms.availability_ceiling_e4),
        "utilisation_ceiling": format_price(terms.utilisation_ceiling_e4),
        "expected_utilisation": terms.expected_utilisation,
        "maximum_mwh": format_scaled(terms.maximum_wh, places=6) if terms.maximum_wh else "",
        "least_response_kw": format_kw(terms.least_response_w) if terms.least_response_w else "",
        "baselines": terms.baselines,
        "weekly": "yes" if terms.is_weekly and product.weekly != "always" else "",
        "parameters": "; ".join(
            f"{name}={value}" for name, value in terms.parameters.items() if usual.get(name) != value
        ),
        "periods": "\n".join(map(_line, terms.periods)),
    }


def _instant(at: datetime) -> str:
    """With its offset only in the hour that the clocks repeat."""
    local = at.astimezone(LONDON)
    is_repeated = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    return local.isoformat(timespec="minutes") if is_repeated else f"{local:%Y-%m-%d %H:%M}"


def _line(period: DeliveryPeriod) -> str:
    cells = [period.window, _names(period.months, MONTHS), _names(period.days, DAYS)]
    cells += map(format_clock, (period.start, period.end))
    cells += map(format_mw, (period.minimum_w, period.target_w, period.maximum_w))
    return ("\t" if "," in period.window else ", ").join(cells)


def _names(names: Sequence[str], everything: Sequence[str]) -> str:
    if len(names) == len(everything):
        return "all"
    for first in range(len(everything)):
        run = [*everything, *everything][first : first + len(names)]
        if len(names) > 2 and set(run) == set(names):
            return f"{run[0]}-{run[-1]}"
    return " ".join(names)
