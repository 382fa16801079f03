"""A page that takes a file. The file is checked first, and kept, so that it is chosen only once."""

from collections.abc import Iterable, Sequence
from typing import Any

from django.http import HttpRequest, HttpResponse
from django.http.response import HttpResponseBase
from django.utils.text import capfirst

from flexledger.background import kinds, queue, replaying
from flexledger.core.files import check_size
from flexledger.core.tables.column_uses import ColumnUse, in_runs
from flexledger.web.files import ChosenFile, chosen_file
from flexledger.web.forms import FileForm, QuestionForm, SheetForm
from flexledger.website.base.blocks import Block, Table, tag
from flexledger.website.base.forms import Done, FormPage


def columns_table(uses: Sequence[ColumnUse]) -> Table:
    rows = [[c.heading, capfirst(c.use) if c.is_read else tag(capfirst(c.use), "warning")] for c in in_runs(uses)]
    return Table(["Heading in your file", "What is done with it"], rows, left=2, title="Columns")


class FilePage(FormPage):
    """Its `rehearse` is the operation's dry run, since a file is too much to store and roll back.

    Whatever that leaves on the page, such as the rows that it read, is there for `summary`. A worker may call `act`
    twice.
    """

    form_class: type[QuestionForm] = SheetForm
    in_one_commit = False
    work: kinds.Kind | None = kinds.SHEET
    """What decides that a file is large."""
    waits_behind: tuple[str, ...] = ()
    """As `under` in `queue.is_storing`. By default, it waits behind any earlier list."""
    file: ChosenFile | None = None
    form: FileForm

    def summary(self, values: dict[str, Any]) -> Iterable[Block | None]:
        raise NotImplementedError

    def rehearse(self, values: dict[str, Any]) -> None:
        raise NotImplementedError

    def post(self, request: HttpRequest, **route: Any) -> HttpResponseBase:
        with chosen_file(request, account=self.member.actor.name, now=self.now) as self.file:
            return super().post(request, **route)

    def sent(self) -> list[object]:
        """A kept file is gone once it has been stored, so it is known by its ref."""
        is_kept = self.request.POST.get("step") == "confirm" or not self.file
        return [*super().sent(), self.request.POST.get("kept") if is_kept else self.file and self.file.content.digest]

    def hand_over(self, values: dict[str, Any]) -> HttpResponse | None:
        check_size(values["file"].size, max_bytes=self.form.max_bytes)
        if self.work is None or replaying.work_behind(self.request):
            return None
        would_overtake = not self.is_checking and queue.is_storing(self.account, under=self.waits_behind)
        is_large = would_overtake or self.work.is_large(values["file"].file)
        return self.leave_to_worker(stores=not self.is_checking) if is_large else None

    def finish(self, done: Done) -> HttpResponseBase:
        if self.file:
            self.file.release()
        return super().finish(done)

    def carried(self) -> dict[str, str]:
        if not (self.file and 0 < self.file.content.size <= self.form.max_bytes):
            return {}
        self.form.show_kept(kept := self.file.keep(provider_id=self.provider_id))
        return {"kept": str(kept.ref)}
