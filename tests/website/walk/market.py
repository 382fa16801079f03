"""A market in which the provider `north` has something on every page, and secrets that are easy to find."""

from datetime import date
from unittest.mock import patch

from django.test import Client
from django.utils import timezone

from flexledger.access.models import Login, MemberSession
from flexledger.background import kinds
from flexledger.core.calendar import Month
from flexledger.registry.keys import hashed
from flexledger.registry.models import ParameterChange
from flexledger.registry.provider_roles import Role
from flexledger.settlement.models import Amendment
from tests import auctioning, live, market
from tests.access.people import PASSWORD
from tests.background.helpers import work_through
from tests.gateway import PQQ, Staff, asset, opportunity, upload
from tests.website.forms import press
from tests.website.people import invited
from tests.website.signing_in import client_for

MARKUP = "<script>alert(1)</script>"
TODAY, TOMORROW = date(2026, 7, 15), date(2026, 7, 16)
WON_AT, BOOKED_AT, NORTH_BID, SOUTH_BID, WEBHOOK_PATH = "173.29", "164.83", "187.65", "191.37", "token-1"


def fill(gateway):
    """It follows `everything`, and ends at 10:05 on 15 July, in an event."""
    gateway.staff.do(
        ParameterChange, "set_parameters", publishing="on", billing_mode="provider-invoice", reason="Policy"
    )
    north = gateway.north
    north.ok("post", "assets/", asset("a <img src=x onerror=alert(1)>", 300, address=MARKUP))
    north.ok("post", "units/", {"name": MARKUP, "zone": "DYN", "minutes": 1, "assets": ["two-way"]})
    trade(gateway)
    bill(gateway)
    dispatch(gateway)
    sign_in(gateway)
    return gateway


def trade(gateway):
    """North has won two trades. Its bids in a third and in tomorrow's auction are sealed, as are South's."""
    north, south = gateway.north, gateway.south
    north.spare, south.spare = gateway.unit(north, "north-spare"), gateway.unit(south, "south-spare")
    for ref, closes, day in (("WEEKLY", "15 07:00", 3), ("PRICED", "15 07:00", 10), ("SEALED", "20 17:00", 17)):
        dates = {"opens_at": "2026-07-15 06:00", "closes_at": f"2026-07-{closes}", "accepts_at": "2026-07-21 17:00"}
        dates |= {"start_date": f"2026-08-{day:02d}", "end_date": f"2026-08-{day + 4:02d}"}
        if ref == "PRICED":
            dates |= {"start_date": "2026-07-27", "end_date": "2026-07-31"}
        gateway.offer(opportunity(ref, name=MARKUP, pricing="pay-as-bid", weekly=ref == "WEEKLY", **dates))
        price = NORTH_BID if ref == "SEALED" else WON_AT
        assert north.bid(ref, north.spare, "north-bid", utilisation_price=price).status_code == 200
    assert south.bid("SEALED", south.spare, "south-bid", utilisation_price=SOUTH_BID).status_code == 200
    for api, price in ((north, NORTH_BID), (south, SOUTH_BID)):
        auctioning.bid(api, {"17:00-17:30": [(10, price)]}, units=[api.spare], day=TOMORROW, ref=f"{api.ref}-bid")
    gateway.confirm("WEEKLY")
    gateway.confirm("PRICED")


def bill(gateway):
    """March is settled late and has a query, and it and an adjustment wait for North's own invoice."""
    award = live.award("north-march", units=["north-x"], windows=[live.window("2026-03-10 16:00", "2026-03-10 20:00")])
    market.load({"awards": [award]})
    market.close(Month(2026, 3), now=timezone.now())
    gateway.beat()
    gateway.north.ok("post", "queries/", {"month": "2026-03", "text": MARKUP})
    gateway.staff.do(Amendment, "adjust", provider="north", amount_pence="2", reason=MARKUP)
    Staff("second").do(Amendment.objects.get(state="waiting"), "approve")


def dispatch(gateway):
    north, hours = gateway.north, [live.window(f"{TODAY} 08:00", f"{TODAY} 14:00")]
    award = live.award("north-now", product="nie-dynamic", price=BOOKED_AT, windows=hours)
    baseline = [{"start": f"{TODAY}T00:00:00Z", "minutes": 1_440, "mw": ["-1"]}]
    market.load(
        {
            "units": [market.unit("north-now", "north", zone="DYN", minutes=1, baseline=baseline)],
            "awards": [award | {"limits": {"recovery_minutes": 0}}],
        }
    )
    control = live.Live(gateway.clock)
    control.at(f"{TODAY} 07:30")
    control.north, control.operator = north, north.operator
    control.dispatch("1", f"{TODAY} 08:00", f"{TODAY} 08:30", zone="DYN")
    north.get("signals/")
    control.meter("north-now", f"{TODAY} 08:00", f"{TODAY} 08:30", kw="-1000")
    control.later(minutes=1)
    control.dispatch("1", f"{TODAY} 10:00", f"{TODAY} 11:00", zone="DYN")
    control.meter("north-now", f"{TODAY} 10:00", f"{TODAY} 10:05")
    control.notify("north-now", f"{TODAY} 13:00", f"{TODAY} 14:00", reason=MARKUP)
    north.ok("post", "sandbox/dispatches/")
    # Last, and for one award, so that nothing is ever sent to it.
    webhook = {"method": "webhook", "url": f"https://north.example/{WEBHOOK_PATH}"}
    north.secret = north.ok("put", "awards/north-now/channel/", webhook)["secret"]


def sign_in(gateway):
    """Each visitor's cookies, and the links that would have come by email."""
    north, south, newcomer = gateway.north, gateway.south, gateway.account("newcomer")
    newcomer.ok("put", "qualification/pin/", {"name": "Newcomer Ltd"})
    newcomer.ok("put", "qualification/pqq/", PQQ | {"will_build_api": False})
    clients = {role.value: client_for(north.record.id, role) for role in Role}
    clients |= {"rival": client_for(south.record.id), "newcomer": client_for(newcomer.record.id)}
    clients |= {name: client_for(north.record.id) for name in ("owes a code", "owes an app")}
    for name in ("owes a code", "owes an app"):
        MemberSession.objects.filter(login=clients[name].member.user_id).update(has_given_code=False)
    Login.objects.filter(pk=clients["owes an app"].member.user_id).update(authenticator_key="")
    for api in (north, south):
        both = invited(api, "consultant", "operations", email="consultant@both.example")
    clients["must choose"] = both.elsewhere()
    clients["must choose"].give_password(PASSWORD)
    own_work(clients["owner"])
    gateway.cookies = {name: {key: each.value for key, each in own.cookies.items()} for name, own in clients.items()}

    Login.objects.filter(pk=both.id).update(reset_digest=hashed("reset"), reset_asked_at=timezone.now())
    north.ok("post", "users/", {"name": MARKUP, "email": "new@north.example", "roles": ["trading"]})
    welcome = gateway.request_account("invited").replace("/api/v1/key-links/", "/provider/welcome/")
    gateway.emailed = [welcome, f"{welcome}key/", "/provider/sign-in/new-password/reset/"]


def own_work(owner):
    """A file that repeats an old one, two that wait, and a download that a worker has made."""

    def choose(text):
        return press(owner.get("/provider/meter-files/new/"), "Read the file", file=upload(text), unit="north-now")

    for kw in (1, 2, 1):
        press(choose(f"start,Import kW\n2026-07-15T05:00Z,{kw}\n2026-07-15T05:01Z,{kw}\n"), "Store these readings")
    choose("start,Import kW\n2026-07-15T08:00Z,20\n2026-07-15T08:01Z,20\n")
    choose(f"Time,{MARKUP}\n2026-07-15 08:00,20\n2026-07-15 08:01,20\n")
    with patch.dict(vars(kinds.ASSET_EXPORT), most=1):
        owner.get("/provider/assets.csv")
    work_through()


def visitor(gateway, name):
    if name == "staff":
        return gateway.staff
    client = Client()
    client.cookies.load(gateway.cookies.get(name, {}))
    return client
