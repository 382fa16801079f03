"""An export constraint in April 2026, driven through the API and the admin.

Left alone, North's solar farm and South's wind farm export 10 MW each on flexible connections, and West's firm gas
engine exports 6 MW. Every sensitivity is 1.
"""

from datetime import timedelta

from django.utils import timezone

from flexledger.curtailment.models import Constraint, Period
from flexledger.registry.models import ParameterChange
from tests import market
from tests.billing import OPERATOR, Billing
from tests.gateway import Api, Staff
from tests.live import iso, moment, operator_of

OUTPUTS = {"north": "10", "south": "10", "west": "6"}
RELIEF = "operator/constraints/GSP/periods/"


def figures(answer, *names):
    """From each set-point, by connection."""
    found = {each["connection"]: tuple(each[name] for name in names) for each in answer["set_points"]}
    return found if len(names) > 1 else {ref: values[0] for ref, values in found.items()}


class Constrained(Billing):
    def load(self, **terms):
        """Each provider's unit and connection have its own ref. The clock is left at 09:00 on Tuesday 7 April."""
        self.at("2026-03-20 09:00")
        providers = [{"ref": ref, "name": f"{ref.title()} Ltd", "address": f"1 {ref.title()} Lane"} for ref in OUTPUTS]
        providers[0]["vat_number"] = "GB123456782"
        units = [{"ref": ref, "provider": ref, "zone": "Z", "minutes": 1} for ref in OUTPUTS]
        market.load({"providers": providers, "zones": [{"ref": "Z"}], "units": units}, now=timezone.now())
        self.north, self.south, self.west = (Api(ref, market.key_for(ref)) for ref in OUTPUTS)
        self.operator, self.second = operator_of(self.staff), Staff("second")
        self.staff.do(ParameterChange, "set_parameters", **OPERATOR, reason="Set-up")
        self.agree()
        self.staff.do(Constraint, "define", ref="GSP", name="The supply point", zone="Z", **terms)
        self.at("2026-04-01 09:00")
        self.connect("north", "2020-01-01", is_flexible="on")
        self.connect("south", "2022-01-01", is_flexible="on")
        self.connect("west", "2010-01-01")
        self.at("09:00")
        return self

    @property
    def constraint(self):
        return Constraint.objects.get(ref="GSP")

    def connect(self, ref, day, **values):
        given = {"unit": ref, "ref": ref, "connected_date": day, "capacity_w": "10", "sensitivity_e6": "1"}
        self.staff.do(self.constraint, "connect", **given | values)

    def try_order(self, ref, **values):
        values |= {name: iso(values[name]) for name in ("start", "end") if name in values}
        return getattr(self, ref).call("post", f"connections/{ref}/orders/", values)

    def order(self, ref, **values):
        answer = self.try_order(ref, **values)
        assert answer.status_code == 201, answer.content
        return answer.json()

    def offer(self):
        """Under approach 1, 6 MW of relief buys West's 4 MW for £20 and 2 MW of South's for £30."""
        self.order("north", offer_price="100")
        self.order("south", offer_price="60")
        self.order("west", offer_price="20", offer_mw="4")
        return self

    def try_relieving(self, mw="6", start="12:00", outputs=OUTPUTS):
        return self.operator.call("post", RELIEF, {"relief_mw": mw, "start": iso(start), "outputs": outputs})

    def relieve(self, *arguments, **more):
        answer = self.try_relieving(*arguments, **more)
        assert answer.status_code == 201, answer.content
        return answer.json()

    def export(self, start, minutes, **mw):
        for ref, value in mw.items():
            end = timezone.localtime(moment(start) + timedelta(minutes=minutes))
            self.meter(ref, start, f"{end:%Y-%m-%d %H:%M}", kw=str(int(value) * 1000))

    def run(self, start, mw="6", **metered):
        """One period from the meters' last readings, in which each does as it is told unless its MW are given."""
        self.export(f"{timezone.localtime(moment(start) - timedelta(minutes=2)):%Y-%m-%d %H:%M}", 2, **OUTPUTS)
        answer = self.relieve(mw, start, outputs={})
        self.export(start, 15, **OUTPUTS | figures(answer, "set_point_mw") | metered)
        return answer

    def period(self, start="12:00"):
        return Period.objects.get(starts_at=moment(start))

    def month(self, ref, month="2026-04"):
        [found] = getattr(self, ref).get(f"statements/{month}/curtailment/")["connections"]
        return found

    def documents(self, ref):
        return [row[:3] for row in self.invoices(getattr(self, ref))]

    def settle(self, when):
        """Charges follow results, and sales invoices follow bills, each a tick later."""
        self.tick(when)
        self.tick()
