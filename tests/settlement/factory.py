"""A factory whose ordinary days are −1 MW. It is called for 1 MW at £100/MWh from 17:00 to 18:00, and goes to 0.

There is no fee for availability. A baseline of −1 MW pays £100. Below 0.95 MW the payment falls three times as
fast, so −0.85 MW pays 0.95 − 3 × 0.1 = 65%, and −0.5 MW pays nothing.
"""

import json
from datetime import timedelta

from django.core.cache import cache
from django.utils import timezone

from flexledger.baselines.models import Override
from flexledger.metering.operations.readings import store_readings
from flexledger.metering.posted import read_body
from flexledger.registry.models import ParameterChange
from tests import live, market
from tests.baselines.zone import Zone
from tests.billing import OPERATOR, Billing
from tests.gateway import Gateway
from tests.live import DAY, moment, window


class Factory(Zone, Billing):
    beat = Gateway.beat
    dispatch = Zone.dispatch

    def called(self, method, *history):
        """`history` is the first and last days that it has sent readings for, if it has."""
        cache.clear()
        self.open()
        self.staff.do(ParameterChange, "set_parameters", **OPERATOR, reason="Set-up")
        self.make_unit(factory={"technology": "site-demand"})
        self.contract(product="operational-utilisation", windows=[window(price="0")])
        self.assign(method)
        self.at("15:00")
        if history:
            self.send_days(*history, "-1000")
        self.call()
        self.at("18:00")
        self.send_days(DAY, DAY, "0", hours=(17, 18))
        return self

    def tick(self, when=None):
        self.beat(when)
        self.beat()

    def close(self):
        self.tick("2026-05-01 06:00")
        return self

    def invoice(self):
        self.tick("2026-05-15 06:00")
        return self

    def override(self, mw, start="17:00", end="18:00"):
        times = {"start": f"{DAY} {start}", "end": f"{DAY} {end}"}
        self.staff.do(Override, "set_value", unit=self.ref, **times, watts=mw, reason="Site log")

    def withdraw(self):
        self.staff.do(Override.objects.latest("id"), "withdraw", reason="Wrong site")

    def load_history(self, day, kw):
        """As the operator, where `send_days` is the provider."""
        starts, now = (moment(f"{day} 00:00") + timedelta(minutes=30 * half) for half in range(48)), timezone.now()
        body = json.dumps([{"unit": self.ref, "start": at.isoformat(), "kw": kw, "minutes": 30} for at in starts])
        store_readings(submissions=[read_body(body.encode(), now=now)], by=market.BY, now=now)

    waiting = Billing.waiting

    def why(self):
        return [each["why"] for each in self.north.get("revisions/")["results"] if each["state"] == "waiting"]

    def held(self):
        return self.north.get(f"statements/{live.APRIL}/awards/north-a/")["held"]
