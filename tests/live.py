"""A zone in operation in April 2026, loaded from a book, driven through the API and the admin.

Every unit idles at −1 MW. Unless a test says otherwise, an award is 1 MW of Dynamic at £100/MWh, available at
£10/MW/h from 16:00 to 20:00 on Tuesday 7 and Wednesday 8 April.
"""

from datetime import datetime, timedelta
from re import search

from django.utils import timezone

from flexledger.core.calendar import Month
from flexledger.dispatch.models import Instruction, OperatorKey
from flexledger.rules.products import PRODUCTS
from tests import market
from tests.gateway import Api, Gateway, london

DAY, NEXT_DAY = "2026-04-07", "2026-04-08"
APRIL = Month(2026, 4)


def moment(clock):
    """A time of day on the Tuesday, or a whole date and time, by the London clock."""
    return london(clock if "-" in clock else f"{DAY} {clock}")


def iso(clock):
    return moment(clock).isoformat()


def clock_of(text):
    return f"{timezone.localtime(datetime.fromisoformat(text)):%H:%M}"


def window(start="16:00", end="20:00", mw="1", price="10"):
    return {"start": iso(start), "end": iso(end), "capacity_mw": mw, "price": price}


def award(ref, *, product="dynamic", price="100", units=None, windows=None, **changes):
    """The ref starts with its provider's, as in north-a. Its one unit has the same ref, unless it is given others."""
    fee = "10" if PRODUCTS[product].pays_availability else "0"
    usual = [window(price=fee), window(f"{NEXT_DAY} 16:00", f"{NEXT_DAY} 20:00", price=fee)]
    return {
        "ref": ref,
        "units": units or [ref],
        "product": product,
        "scheme": PRODUCTS[product].scheme,
        "utilisation_price": price,
        "availability": windows or usual,
        **changes,
    }


def book(*awards):
    units = dict.fromkeys(ref for each in awards for ref in each["units"])
    baseline = [{"start": "2026-03-01T00:00:00Z", "minutes": 1_440, "mw": ["-1"] * 70}]
    return {
        "providers": [{"ref": ref, "name": f"{ref.title()} Ltd"} for ref in ("north", "south")],
        "zones": [{"ref": "Z", "name": "The zone"}],
        "units": [market.unit(ref, ref.split("-")[0], minutes=1, baseline=baseline) for ref in units],
        "awards": list(awards),
    }


def operator_of(staff):
    return Api("operator", search(r"flk_\w{70,}", staff.do(OperatorKey, "issue").text)[0])


def calls(proposal):
    return [
        (each["award"], each["call"]["mw"], clock_of(each["call"]["start"]), clock_of(each["call"]["end"]))
        for each in proposal["groups"]
        if each["call"]
    ]


def reasons(proposal):
    return {each["award"]: each["code"] for each in proposal["groups"]}


class Live(Gateway):
    def load(self, *awards, **changes):
        """The book arrives on 1 April, and the clock is left at 15:00 on the Tuesday."""
        self.at("2026-04-01 09:00")
        market.load(book(*awards) | changes, now=timezone.now())
        self.north, self.south = (Api(ref, market.key_for(ref)) for ref in ("north", "south"))
        self.operator = operator_of(self.staff)
        self.at("15:00")
        return self

    def at(self, when):
        super().at(moment(when) if isinstance(when, str) else when)

    def later(self, **delay):
        self.beat(timezone.now() + timedelta(**delay))

    def ask(self, mw="1", start="17:00", end="18:00", **more):
        times = {name: iso(clock) for name, clock in (("start", start), ("end", end)) if clock}
        return self.operator.call("post", "operator/dispatch-requests/", {"zone": "Z", "mw": mw, **times, **more})

    def propose(self, *arguments, **more):
        answer = self.ask(*arguments, **more)
        assert answer.status_code == 201, answer.content
        return answer.json()

    def try_confirming(self, proposal):
        return self.operator.call("post", f"operator/dispatch-requests/{proposal['id']}/confirm/")

    def dispatch(self, *arguments, **more):
        """The first instruction that results."""
        answer = self.try_confirming(self.propose(*arguments, **more))
        assert answer.status_code == 200, answer.content
        return Instruction.objects.get(id=answer.json()["events"][0]["id"])

    def change(self, instruction, how, **values):
        values |= {"end": iso(values["end"])} if "end" in values else {}
        return self.operator.call("post", f"operator/events/{instruction.id}/{how}/", values)

    def meter(self, unit, start, end, kw="0", api=None):
        """0 kW is delivery of 1 MW. The clock moves on to the end, if it is not there already."""
        first, last = moment(start), moment(end)
        self.at(max(last, timezone.now()))
        starts = (first + timedelta(minutes=step) for step in range((last - first) // timedelta(minutes=1)))
        api = api or getattr(self, unit.split("-")[0])
        api.ok("post", "readings/", [{"unit": unit, "start": at.isoformat(), "kw": kw} for at in starts])

    def notify(self, ref, start, end, **more):
        body = {"start": iso(start), "end": iso(end), "reason": "A pump failed", **more}
        return getattr(self, ref.split("-")[0]).call("post", f"awards/{ref}/unavailable/", body)

    def result(self, ref, month=APRIL, api=None):
        self.at(max(timezone.now(), month.ends_at + timedelta(days=8)))
        market.close(month, now=timezone.now())
        return (api or getattr(self, ref.split("-")[0])).get(f"statements/{month}/awards/{ref}/")

    def paid(self, ref, month=APRIL):
        result = self.result(ref, month)
        assert result["held"] is None, result["held"]
        return result["availability"], result["utilisation"]
