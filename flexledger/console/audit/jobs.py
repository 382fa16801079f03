from typing import Any

from django.contrib import admin, messages
from django.db.models import Q, QuerySet
from django.http import HttpRequest
from django.utils import timezone
from django.utils.text import capfirst

from flexledger.console.audit.parts import told
from flexledger.console.base.lists import by_choice
from flexledger.console.base.operations import Call, needs, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Tone, badge, column, instant, unsorted
from flexledger.core.text import count
from flexledger.eventlog import jobs
from flexledger.eventlog.history.telling import job_subjects, job_title
from flexledger.eventlog.history.wording import job_wordings
from flexledger.eventlog.models import Job

_TONES: dict[str, Tone] = {"running": "info", "done": "good", "failed": "bad"}


def _kinds() -> list[tuple[str, str]]:
    return [(kind, job_title(kind)) for kind in sorted(job_wordings, key=job_title)]


@admin.register(Job)
class JobAdmin(ViewOnlyAdmin):
    list_display = ["work", "subject", "standing", "attempts", "due", "error"]
    list_filter = ["state", by_choice("work", "work", _kinds, lambda kind: Q(kind=kind))]
    search_fields = ["kind", "run", "error"]
    search_help_text = "Words from the work or its error"
    fields = [("work", "subject"), ("standing", "attempts"), ("due", "finished"), ("run", "worker"), "error"]
    actions = ["try_again"]

    work = column("kind", "Work", job_title)
    standing = column("state", "State", lambda state: badge(Job.State(state).label, _TONES.get(state, "plain")))
    due = instant("due_at", "Due")
    finished = instant("finished_at", "Finished")

    has_retry_permission = needs("eventlog.change_job")
    subject = unsorted("told", "For", capfirst)

    def get_queryset(self, request: HttpRequest) -> QuerySet[Job]:
        return told(Job.objects.all(), job_subjects)

    def get_search_results(self, request: HttpRequest, queryset: QuerySet[Job], search_term: str) -> Any:
        for word in search_term.replace("\0", "").lower().split()[:10]:
            titled = [kind for kind in job_wordings if word in job_title(kind).lower()]
            stored = (Q(**{f"{field}__icontains": word}) for field in self.search_fields)
            queryset = queryset.filter(Q(Q(kind__in=titled), *stored, _connector=Q.OR))
        return queryset, False

    @operation("Try it again", when=lambda job: job.state == Job.State.FAILED, explain="Mend its cause first.")
    def retry(self, call: Call) -> str:
        return "It will be tried again." if jobs.retry([call.record.id], now=call.now) else "It is no longer failed."

    @admin.action(description="Try the selected failed jobs again", permissions=["retry"])
    def try_again(self, request: HttpRequest, queryset: QuerySet[Job]) -> None:
        revived = jobs.retry(queryset.values_list("id", flat=True), now=timezone.now())
        messages.success(request, f"{count(revived, 'failed job')} will be tried again.")
