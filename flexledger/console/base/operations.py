"""What a staff action is: a title, a permission, a form and the method that calls the operation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, TypeVar

from django.contrib import messages
from django.http import HttpRequest
from django.http.response import HttpResponseBase

from flexledger.background import replaying
from flexledger.console.base.forms import OperationForm
from flexledger.console.base.parts import Section
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import quote
from flexledger.core.tables.column_uses import ColumnUse, column_lines
from flexledger.eventlog.actors import Actor, Stamp
from flexledger.web.files import ChosenFile

F = TypeVar("F", bound=Callable[..., str | HttpResponseBase])


def staff(request: HttpRequest) -> Actor:
    return Actor.staff(request.user.pk)


@dataclass(frozen=True)
class Call:
    """One use of an operation: who, when, and on what."""

    request: HttpRequest
    record: Any
    now: datetime
    confirmed: Confirmed = UNCONFIRMED
    """An operation that raises `Unlikely` gets its form shown again, with its doubts and a box to tick."""
    file: ChosenFile | None = None
    columns: list[ColumnUse] = field(default_factory=list)
    """A method that reads a sheet adds its columns here before it calls the operation, where a check stops."""
    findings: list[Section] = field(default_factory=list)
    """Anything else that a check should show."""

    @property
    def stamp(self) -> Stamp:
        return Stamp(by=staff(self.request), now=self.now)

    @property
    def stamp_as_sent(self) -> Stamp:
        """For what has a gate to meet, and may have waited for a worker."""
        return Stamp(by=staff(self.request), now=replaying.sent_at(self.request))

    def say_columns(self) -> None:
        """What was done with each column of a file that has been stored. Any that was not read comes first."""
        if unread := [quote(column.heading) for column in self.columns if not column.is_read]:
            messages.warning(self.request, f"Not read, and so not stored: {', '.join(unread)}.")
        if lines := column_lines(column for column in self.columns if column.is_read):
            messages.info(self.request, ". ".join(lines) + ".")


@dataclass(frozen=True)
class Operation:
    title: str
    permission: str
    explain: str
    confirm: str
    form: type[OperationForm] | None
    when: Callable[[Any], object]
    on_list: bool
    is_large: Callable[..., bool] | None


def operation(
    title: str,
    *,
    permission: str = "",
    explain: str = "",
    confirm: str = "",
    form: type[OperationForm] | None = OperationForm,
    when: Callable[[Any], object] = lambda record: True,
    on_list: bool = False,
    is_large: Callable[..., bool] | None = None,
) -> Callable[[F], F]:
    """Give a method a button, on a record's page or on the list, that leads to a form.

    On POST the method gets a `Call` and the form's values, and gives a message or a response. With no form it only
    reads, and is called at once. `confirm` says what cannot be undone, and turns the form into a warning. `when` hides
    the button; it is the operation that enforces the rule. `permission` is by default that to change the model.

    Work that grows with the market needs `is_large`, which is given what the method is. If it says so, a worker calls
    the method, perhaps twice. A large file in a `SheetForm` goes to a worker without it.

    A `FileForm` can be sent only to be checked, so its method must hand `call.confirmed` to the operation.

    A link to the form may fill its fields from the query string, and name the page to return to as `next`.
    """

    def mark(method: F) -> F:
        method.operation = Operation(title, permission, explain, confirm, form, when, on_list, is_large)  # type: ignore[attr-defined]
        return method

    return mark


def is_waiting(record: Any) -> bool:
    """The `when` of a decision."""
    return bool(record.state == "waiting")


def needs(permission: str) -> Callable[..., bool]:
    """The `has_…_permission` of an action on selected rows."""
    return lambda _, request, *record: bool(request.user.has_perm(permission))
