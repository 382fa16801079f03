"""What the page of an award adds if an auction made it."""

from flexledger.auctions.models import Auction
from flexledger.console.auctions.parts import day_url, kw, price
from flexledger.console.base.parts import Section, link_to
from flexledger.core.calendar import london_text, to_minute
from flexledger.core.money import pounds
from flexledger.rules.auctions import Win, cost_pence
from flexledger.rules.auctions.inputs import MAX_HALF_HOURS
from flexledger.trades.models import Award

FIELDS = [
    ("ref", "provider"),
    ("zone", "dispatch_group_units"),
    ("auction", "shown_product"),
    ("mean_price", "payment_scheme"),
    ("starts", "ends"),
    ("shown_state", "lasting_name"),
    "see_also",
]


def auction_link(award: Award) -> str:
    auction = Auction.objects.select_related("market").get(id=award.auction_id or 0)
    return link_to(day_url(auction.market, auction.day, zone=award.zone and award.zone.ref), auction)


def times_won(award: Award) -> Section:
    rows = []
    for each in award.windows.order_by("starts_at")[:MAX_HALF_HOURS]:
        win = Win(to_minute(each.starts_at), to_minute(each.ends_at), each.capacity_w, each.utilisation_price_e4 or 0)
        times = london_text(each.starts_at), london_text(each.ends_at)
        rows.append([*times, kw(win.power_w), price(win.price_e4), pounds(cost_pence([win]))])
    header = ["From", "To", "kW", "Price, £/MWh", "Worth if delivered"]
    return Section("Times won", header, rows, left=2, note="Each dispatches itself, and is paid at its own price.")
