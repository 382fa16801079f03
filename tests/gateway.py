"""Staff in the admin and providers in the API, with a clock that the test moves. Nothing here calls an operation."""

import json
from copy import copy, deepcopy
from datetime import datetime, timedelta
from html import unescape
from re import findall, search
from unittest.mock import patch

from django.contrib.admin import site
from django.contrib.auth.models import User
from django.core import mail
from django.core.files.uploadedfile import SimpleUploadedFile
from django.template.response import TemplateResponse
from django.test import Client
from django.utils import timezone

from flexledger.core.calendar import LONDON
from flexledger.eventlog import jobs
from flexledger.eventlog.jobs.queue import claimable
from flexledger.portal.celery import app
from flexledger.registry.models import (
    AccountRequest,
    Agreement,
    AssetVersion,
    Postcode,
    Provider,
    SupplierRecord,
    UnitChange,
    Zone,
)
from flexledger.registry.projections import NO_APPROVAL
from flexledger.rules.qualification import DOCUMENTS
from flexledger.trades.models import Opportunity

ZONES = "ref,name,type,voltage_kv\nDYN,Dynamic zone,dynamic,33\nSEC,Secure zone,secure,11\n"
POSTCODES = (
    "Postcode,HV CMZ Code,HV Zone Name,LV CMZ Code,LV Zone Name\n"
    "EX1 1AA,DYN,Dynamic zone,,\nEX1 1AB,DYN,Dynamic zone,LV1,A street\nEX2 2BB,SEC,Secure zone,,\n"
    "EX3 3CC,DYN,Dynamic zone,,\nEX3 3CC,SEC,Secure zone,,\n"
)
PQQ = {
    "will_build_api": True,
    "can_send_metering": True,
    "response_minutes": 15,
    "hold_minutes": 30,
    "mandatory_exclusion_applies": False,
    "discretionary_exclusion_applies": False,
    "accepts_confidentiality": True,
}
SUPPLIER = {
    "address": "1 Example Street",
    "vat_number": "GB999999973",
    "remittance_email": "accounts@example.com",
    "account_name": "Example Ltd",
    "sort_code": "00-00-01",
    "account_number": "12345678",
}


def london(text):
    return datetime.fromisoformat(text).replace(tzinfo=LONDON)


def mpan(number):
    core = f"22{number:010d}"
    weights = (3, 5, 7, 13, 17, 19, 23, 29, 31, 37, 41, 43)
    return core + str(sum(weight * int(digit) for weight, digit in zip(weights, core, strict=True)) % 11 % 10)


def asset(ref, number, **changes):
    """A 1 MW generator in the dynamic zone."""
    facts = {
        "postcode": "EX1 1AA",
        "technology": "gas",
        "scale": "commercial",
        "metering": "asset",
        "capacity_kw": "1000",
    }
    return {"ref": ref, "meter_points": [mpan(number)], **facts, **changes}


def opportunity(ref="T", **changes):
    """Dynamic, for 1 MW from 16:00 to 18:00 on the 22 weekdays of April 2026."""
    return {
        "ref": ref,
        "zone": "DYN",
        "product": "dynamic",
        "opens_at": "2026-02-01 09:00",
        "closes_at": "2026-03-02 17:00",
        "accepts_at": "2026-03-09 17:00",
        "start_date": "2026-04-01",
        "end_date": "2026-04-30",
        "availability_ceiling": "20",
        "utilisation_ceiling": "500",
        "expected_utilisation": "0.1",
        "windows": [{"days": "mon-fri", "periods": [{"start": "16:00", "end": "18:00", "target_mw": "1"}]}],
        **changes,
    }


def rules(answer):
    """The rules that a refusal names."""
    assert answer.status_code in (400, 422), answer.content
    return sorted({problem.get("rule", "") for problem in answer.json()["problems"]})


def superuser(name):
    return User.objects.filter(username=name).first() or User.objects.create_superuser(name)


class Staff(Client):
    def __init__(self, name="officer"):
        super().__init__()
        self.user = superuser(name)

    def __deepcopy__(self, memo):
        return Staff(self.user.username)

    def request(self, **request):
        if "_auth_user_id" not in self.session:  # Sessions expire as the test's clock moves.
            self.force_login(self.user)
        return super().request(**request)

    def url(self, target, action):
        number = "" if isinstance(target, type) else f"{target.pk}/"
        return f"/admin/{target._meta.app_label}/{target._meta.model_name}/{number}{action}/"

    def attempt(self, target, action, **values):
        """Open the form and send it as a browser would, with its hidden and initial values."""
        # Drawing the page is a quarter of most tests' time, and tests/console/test_admin.py draws the forms.
        with patch.object(TemplateResponse, "rendered_content", ""), patch.object(site, "each_context", lambda _: {}):
            form = self.get(self.url(target, action)).context_data["form"]
        shown = {field.name: field.value() for field in form if field.value() is not None}
        return self.post(self.url(target, action), shown | values)

    def do(self, target, action, **values):
        answer = self.attempt(target, action, **values)
        assert answer.status_code == 302 or "secret" in answer.context, answer.context["form"].errors
        return answer

    def refused(self, target, action, **values):
        answer = self.attempt(target, action, **values)
        assert answer.status_code == 200
        return " ".join(error for errors in answer.context["form"].errors.values() for error in errors)

    def doubts(self, target, action, **values):
        """What the form asks the person to confirm. Nothing is stored."""
        return str(self.attempt(target, action, **values).context["unlikely"])

    def insist(self, target, action, **values):
        """Be asked to confirm, and tick the box."""
        answer = self.attempt(target, action, **values).context["unlikely"].answer
        return self.do(target, action, confirmed=answer, **values)

    def load(self, model, content, name="list.csv"):
        return self.do(model, "load", file=upload(content, name))

    def read(self, record):
        """The words on a record's page."""
        page = self.get(self.url(record, "change"))
        assert page.status_code == 200
        return unescape(" ".join(" ".join(findall(r">([^<>]+)<", page.text)).split()))


def upload(content, name="list.csv"):
    return SimpleUploadedFile(name, content if isinstance(content, bytes) else content.encode())


class Api:
    def __init__(self, ref, key):
        self.ref, self.key, self.client = ref, key, Client(headers={"Authorization": f"Bearer {key}"})

    def __deepcopy__(self, memo):
        twin = copy(self)
        twin.client = Client(**self.client.defaults)
        shared = {id(self): twin, id(self.client): twin.client}
        vars(twin).update(deepcopy(vars(self), memo | shared))
        return twin

    def call(self, method, path, body=None, content_type="application/json"):
        send = getattr(self.client, method)
        if body is None and method != "post":
            return send(f"/api/v1/{path}")
        return send(f"/api/v1/{path}", b"" if body is None else body, content_type=content_type)

    def ok(self, method, path, body=None, **options):
        answer = self.call(method, path, body, **options)
        assert answer.status_code < 300, answer.content
        return answer.json() if answer.content else None

    def get(self, path):
        return self.ok("get", path)

    @property
    def record(self):
        return Provider.objects.get(ref=self.ref)

    def blockers(self, query=""):
        return sorted({blocker["rule"] for blocker in self.get(f"eligibility/{query}")["blockers"]})

    def send_readings(self, unit, count=12, minutes=1):
        end = timezone.now().replace(minute=0, second=0, microsecond=0)
        times = [(end - timedelta(minutes=minutes * step)).isoformat() for step in range(count)]
        self.ok("post", "readings/", [{"unit": unit, "end": at, "kw": "0", "minutes": minutes} for at in times])

    def bid(self, trade, unit, ref="main", **changes):
        terms = {"units": [unit], "capacity_kw": "1000", "availability_price": "10", "utilisation_price": "200"}
        return self.call("put", f"opportunities/{trade}/responses/{ref}/", terms | changes)


class Gateway:
    def __init__(self, time_machine):
        self.clock, self.meter_points = time_machine, 1_000
        self.at("2026-01-05 10:00")
        self.staff = Staff()

    def set_up(self, zones=ZONES):
        for document in DOCUMENTS:
            self.staff.do(Agreement, "publish", document=document, text=f"The text of {document}.")
        self.staff.load(Zone, zones)
        self.staff.load(Postcode, POSTCODES)
        return self

    def at(self, when):
        self.clock.move_to((london(when) if isinstance(when, str) else when).timestamp(), tick=False)

    def beat(self, when=None):
        """Run every task that beat schedules, and then the jobs that are due."""
        if when:
            self.at(when)
        for entry in app.conf.beat_schedule.values():
            if entry["task"] != "flexledger.summarise":  # Nothing rests on it, so only insight's tests pay for it.
                app.tasks[entry["task"]].run()
        while job := claimable(timezone.now()).order_by("id").first():
            jobs.run_job(job.pk)
            assert not type(job).objects.get(pk=job.pk).error

    def request_account(self, ref):
        contact = {"name": f"Contact at {ref}", "email": f"flex@{ref}.example"}
        body = {"company_name": f"{ref.title()} Ltd", "address": "1 Example Street", "contact": contact}
        assert Client().post("/api/v1/account-requests/", body, content_type="application/json").status_code == 202
        page = self.staff.do(AccountRequest.objects.order_by("id").last(), "approve", ref=ref)
        return search(r"/api/v1/key-links/[\w-]+/", page.text or mail.outbox.pop().body)[0]

    def account(self, ref):
        return Api(ref, Client().post(self.request_account(ref)).json()["key"])

    def qualify(self, api):
        api.ok("put", "qualification/pin/", {"name": f"{api.ref.title()} Ltd"})
        api.ok("put", "qualification/pqq/", PQQ)
        for agreement in api.get("qualification/agreements/")["results"]:
            api.ok(
                "put",
                f"qualification/agreements/{agreement['document']}/acceptance/",
                {"version": agreement["version"]},
            )
        api.ok("put", "qualification/supplier-details/", SUPPLIER)

    def award_contract(self, api):
        self.staff.do(
            api.record, "award_contract", details_id=SupplierRecord.objects.filter(provider=api.record).latest("id").id
        )

    def provider(self, ref):
        self.qualify(api := self.account(ref))
        self.award_contract(api)
        return api

    def version(self, api, ref):
        return AssetVersion.objects.get(provider__ref=api.ref, asset__ref=ref, is_latest=True)

    def approve_change(self, unit):
        """Domestic assets need no approval."""
        changes = UnitChange.objects.filter(unit__ref=unit)
        if changes.filter(state="waiting").exists() or changes.latest("id").reason != NO_APPROVAL:
            self.staff.do(changes.get(state="waiting"), "approve")

    def unit(self, api, name="unit", *, zone="DYN", minutes=1, **facts):
        """An approved and ready unit of one asset, which has the unit's name."""
        self.meter_points += 1
        api.ok("post", "assets/", asset(name, self.meter_points, **facts))
        ref = api.ok("post", "units/", {"name": name, "zone": zone, "minutes": minutes, "assets": [name]})["ref"]
        self.approve_change(ref)
        api.send_readings(ref, minutes=minutes)
        return ref

    def offer(self, *opportunities):
        self.staff.load(Opportunity, json.dumps(opportunities), "trades.json")
        return Opportunity.objects.get(ref=opportunities[0]["ref"])

    def confirm(self, ref):
        trade = Opportunity.objects.get(ref=ref)
        self.beat(trade.closes_at)
        self.staff.do(trade, "confirm")
