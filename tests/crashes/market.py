"""The market that is played, a month at a time. It depends on the seed alone, and never on the faults.

Each of four providers has a 1 MW award in each of three zones. On the 10th of every month all twelve are called from
17:00 to 18:00 UTC. Two providers post their minute readings, and two upload them. Then the month is closed.
"""

import json
import random
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import pairwise

from tests.crashes.parties import Client, Endpoint
from tests.crashes.stack import until

POSTERS, UPLOADERS = ("north", "south"), ("east", "west")
PROVIDERS, ZONES = (*POSTERS, *UPLOADERS), ("A", "B", "C")
AWARDS = {f"{provider}-{zone}": (provider, zone) for provider in PROVIDERS for zone in ZONES}
"""Each has one unit, with the same ref."""
SENDS_RECEIPTS = ("north", "east")
"""A receipt ends a signal's retries, so the others are there to see the repeats."""

DISPATCH, READINGS, UPLOAD, CLOSE = PHASES = ("dispatch", "posted readings", "upload", "close")

SET_UP = """
import json, pathlib
from django.contrib.auth.models import User
from django.core.management import call_command
call_command("import_book", "book.json")
User.objects.create_superuser("control")
for who, command in {commands}.items():
    with open(who + ".key", "w") as file:
        call_command(*command, stdout=file)
"""


def at(month, day=10, hour=0, minute=0):
    """Months count from April 2026."""
    year, index = divmod(2026 * 12 + 3 + month, 12)
    return datetime(year, index + 1, day, hour, minute, tzinfo=UTC)


def book(months):
    starts = [at(month, hour=16) for month in range(months)]
    baseline = [{"start": start.isoformat(), "minutes": 240, "mw": ["-1"]} for start in starts]
    windows = [
        {"start": start.isoformat(), "end": (start + timedelta(hours=4)).isoformat(), "capacity_mw": "1", "price": "10"}
        for start in starts
    ]
    terms = {"product": "dynamic", "utilisation_price": "100", "availability": windows}
    schemes = dict(zip(ZONES, ("ena-2024", "elexon-2026", "flexible-power"), strict=True))
    return {
        "providers": [{"ref": ref, "name": f"{ref.title()} Ltd"} for ref in PROVIDERS],
        "zones": [{"ref": ref, "name": f"Zone {ref}"} for ref in ZONES],
        "units": [
            {"ref": ref, "provider": provider, "zone": zone, "minutes": 1, "baseline": baseline}
            for ref, (provider, zone) in AWARDS.items()
        ],
        "awards": [{"ref": ref, "units": [ref], "scheme": schemes[zone], **terms} for ref, (_, zone) in AWARDS.items()],
    }


def set_up(stack, months):
    """Load the book, and give everyone's API key."""
    stack.move_clock(at(0, day=1).timestamp())
    (stack.folder / "book.json").write_text(json.dumps(book(months)))
    commands = {ref: ["issue_key", ref] for ref in PROVIDERS} | {"operator": ["issue_operator_key", "control"]}
    stack.run("shell", "-v", "0", "-c", SET_UP.format(commands=commands))
    return {who: (stack.folder / f"{who}.key").read_text().strip() for who in commands}


class Market:
    def __init__(self, stack, keys, seed):
        self.stack, self.seed, self.months = stack, seed, 0
        self.client, self.endpoint, self.pool = Client(stack, keys), Endpoint(self._taken), ThreadPoolExecutor(32)
        self.tasks, self.instructions, self.uploads = [], [], []
        self.acknowledged = {ref: {} for ref in AWARDS}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.endpoint.server_close()
        self.pool.shutdown(wait=False, cancel_futures=True)

    def choose_webhooks(self):
        for provider in PROVIDERS:
            self.client.call(provider, "PUT", "channel/", {"method": "webhook", "url": self.endpoint.url})

    def begin(self, phase):
        """Set it going without waiting for it, so that a fault can strike meanwhile."""
        month, spawn = self.months - (phase != DISPATCH), self._spawn
        if phase == DISPATCH:
            self.months += 1
            self.stack.move_clock(at(month, hour=15).timestamp())
            spawn(self._call_everyone, month)
        elif phase == READINGS:
            self.stack.move_clock(at(month, hour=18, minute=1).timestamp())
            self.stack.tick("advance_signals", "dispatch")
            for ref in (ref for ref, (provider, _) in AWARDS.items() if provider in POSTERS):
                spawn(self._post, ref, month)
        elif phase == UPLOAD:
            for provider in UPLOADERS:
                spawn(self._upload, provider, month)
        else:
            self._check_receipts(month)
            self.stack.move_clock(at(month + 1, day=1, hour=6).timestamp())
            self.stack.tick("start_due_closes", "batch")

    def is_finished(self, phase):
        """Whether every request has been answered, and every job is done."""
        expected = len(AWARDS) * self.months
        if phase == DISPATCH and len(self.endpoint.signals("start")) < expected:
            self._are_answered()
            return False
        if phase == UPLOAD and len(self.endpoint.signals("stop")) < expected:
            return False  # The clock is about to move past their expiry.
        if phase == CLOSE and self.stack.rows("SELECT count(*) FROM settlement_closedmonth")[0][0] < self.months:
            return False
        return self._are_answered() and self.is_idle()

    def is_idle(self):
        left = self.stack.rows("SELECT state, kind, error FROM eventlog_job WHERE state <> 'done' AND run <> 'probe'")
        assert "failed" not in (state for state, _, _ in left), left
        return not left

    def play(self, phase):
        self.begin(phase)
        until(partial(self.is_finished, phase), f"the {phase} to finish")

    def _spawn(self, *call):
        self.tasks.append(self.pool.submit(*call))

    def _are_answered(self):
        for task in [task for task in self.tasks if task.done()]:
            task.result()
            self.tasks.remove(task)
        return not self.tasks

    def _call_everyone(self, month):
        times = {"start": at(month, hour=17).isoformat(), "end": at(month, hour=18).isoformat()}
        for zone in ZONES:
            wanted = {"zone": zone, "mw": str(len(PROVIDERS)), **times}
            proposal = self.client.call("operator", "POST", "operator/dispatch-requests/", wanted)
            answer = self.client.call("operator", "POST", f"operator/dispatch-requests/{proposal['id']}/confirm/")
            self.instructions += answer["events"]

    def _taken(self, signal):
        provider, _ = AWARDS[signal["flexible_unit_id"]]
        if signal["needs_receipt"] and provider in SENDS_RECEIPTS:
            self._spawn(self.client.call, provider, "POST", f"signals/{signal['id']}/receipt/", {"is_confirmed": True})

    def _readings(self, ref, month, minutes):
        """kW by minute, up to 18:00. Delivery is from 70% to 105%, so that each minute has its own price."""
        draw, end = random.Random(f"{self.seed} {ref} {month}"), at(month, hour=18)
        return {end - timedelta(minutes=back): draw.randint(-300, 50) for back in range(minutes, 0, -1)}

    def _post(self, ref, month):
        readings = list(self._readings(ref, month, 60).items())
        for first, last in pairwise([0, 1, 2, 20, 21, 22, 40, 41, 42, 60]):
            body = [{"unit": ref, "start": start.isoformat(), "kw": str(kw)} for start, kw in readings[first:last]]
            answer = self.client.call(AWARDS[ref][0], "POST", "readings/", body if len(body) > 1 else body[0])
            assert answer["stored"] == len(body), answer  # A retry gets the first answer.
            self.acknowledged[ref].update(readings[first:last])

    def _upload(self, provider, month):
        for ref in (f"{provider}-{zone}" for zone in ZONES):
            readings = self._readings(ref, month, 240)
            file = "unit,start,kw\n" + "".join(f"{ref},{start.isoformat()},{kw}\n" for start, kw in readings.items())
            answer = self.client.call(provider, "POST", "readings/uploads/?background=true", file)
            self.uploads.append((month, provider, answer["id"], len(readings)))
            self.acknowledged[ref].update(readings)

    def _check_receipts(self, month):
        """Each month, since they are erased after 90 days. A file that was sent again must still be one upload."""
        sent = [upload[1:] for upload in self.uploads if upload[0] == month]
        for provider, number, readings in sent:
            upload = self.client.get(provider, f"readings/uploads/{number}/")
            assert (upload["state"], upload["receipt"]["stored"]) == ("done", readings), upload
        assert self.stack.rows("SELECT count(*) FROM metering_upload WHERE received_at > %s", at(month)) == [
            (len(sent),)
        ]
