from django.utils import timezone

from flexledger.background.queue import ANSWER_REQUEST
from flexledger.eventlog import jobs
from flexledger.eventlog.jobs.queue import claimable
from flexledger.eventlog.models import Job

ASYNC, ALWAYS = "respond-async", "respond-async, wait=0"


def work_through():
    while job := claimable(timezone.now()).filter(kind=ANSWER_REQUEST).order_by("id").first():
        assert jobs.run_job(job.pk)
        assert not Job.objects.get(pk=job.pk).error


def limit(monkeypatch, kind, most):
    monkeypatch.setitem(vars(kind), "most", most)


def get(api, path, prefer=ASYNC):
    return api.client.get(f"/api/v1/{path}", headers={"Prefer": prefer})


def post(api, assets, query="", prefer=ASYNC, **headers):
    return api.client.post(f"/api/v1/assets/{query}", assets, "application/json", headers={"Prefer": prefer, **headers})


def status(api, accepted):
    assert accepted.status_code == 202, accepted.content
    return api.client.get(accepted["Location"]).json()


def fetched(api, accepted):
    work_through()
    answer = api.client.get(status(api, accepted)["download"])
    assert answer.streaming
    return answer
