"""A unit of 7 kW chargers that send their own half hours, dispatched from 17:00 to 18:00 on Tuesday 7 April."""

from flexledger.registry.models import ParameterChange
from flexledger.settlement.models import AwardResult
from tests import live
from tests.baselines.zone import HOME, Zone
from tests.billing import OPERATOR, Billing
from tests.gateway import Gateway, mpan
from tests.live import Live, iso, window

CHARGER = {**HOME, "technology": "ev-charger", "metering": "asset"}
TAPER = {"grace_factor": "0.1", "multiplier": "2"}


class Fleet(Zone, Billing):
    beat, waiting = Gateway.beat, Billing.waiting

    def with_chargers(self, number, *, mw, method=None, **others):
        """In an open zone, at £100/MWh and no fee. Unless a method is given, each baseline is 4 kW of import."""
        self.set_parameters(**OPERATOR)
        self.first_meter_point = self.meter_points + 1
        self.make_unit(**{f"c{index:03d}": CHARGER for index in range(number)}, **others)
        self.load_profiles("fixed-reference", "\n".join(self.profile()))
        self.contract(product="operational-utilisation", parameters=TAPER, windows=[window(mw=mw, price="0")])
        if method:
            self.assign(method)
        self.at("15:00")
        self.operator = live.operator_of(self.staff)
        self.mw_called = mw
        return self

    def mpan(self, index):
        return mpan(self.first_meter_point + index)

    def set_parameters(self, **values):
        self.staff.do(ParameterChange, "set_parameters", **values, reason="Policy")

    def profile(self):
        yield "technology,local_time,import_kw,from,to"
        for technology, kw in (("ev-charger", 4), ("heat-pump", 1)):
            yield from (f"{technology},{h // 2:02d}:{h % 2 * 30:02d},{kw},2026-01-01,2026-12-31" for h in range(48))

    def called(self):
        self.event = Live.dispatch(self, self.mw_called, zone="DYN")
        self.north.get("signals/")
        self.beat("18:00")
        return self

    def report(self, numbers, kw="0", starts=("17:00", "17:30")):
        rows = [{"mpan": self.mpan(n), "start": iso(at), "kw": kw, "minutes": 30} for n in numbers for at in starts]
        self.north.ok("post", "readings/", rows)

    def settled(self):
        return self.north.get("statements/2026-04/awards/north-a/")

    def latest(self):
        return AwardResult.objects.get(superseded_by=None, month="2026-04")

    def blockers(self):
        return [each["rule"] for each in self.north.get("bills/2026-04/")["blockers"]]

    def close(self):
        self.tick("2026-05-01 06:00")
        return self.settled()
