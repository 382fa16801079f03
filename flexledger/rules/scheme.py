"""What a payment scheme provides. Each module of `rules.schemes` defines one, as `SCHEME`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence

from flexledger.core.calendar import Month, from_minute
from flexledger.rules.parameters import Parameter
from flexledger.rules.payments.case import Case, Parameters, Utilisation
from flexledger.rules.payments.minutes import Minutes
from flexledger.rules.payments.result import Line, Settlement, WorkingRow
from flexledger.rules.payments.scope import Scope, Stretch


class Scheme(ABC):
    name: str
    parameters: Mapping[str, Parameter]
    pays_availability = True
    step_minutes = 1
    """Its events start and end on multiples of this."""
    checks_recovery = False
    notices_lower_events = False
    """A notice lowers the power that is instructed and paid for. Otherwise it costs whole periods of availability."""
    pays_each_event = True
    """If not, the month's events share one line."""
    follows_up_zero_factor = False
    """An event whose factor is zero must be explained on a form, and may bring a repeat proving test."""
    has_set_points = False
    """An event may be partly unpaid, or ask only that the power stays as it is."""

    def describe(self, parameters: Parameters) -> str:
        """How an event is paid, in a sentence or two for its report."""
        return ""

    def defaults(self) -> Parameters:
        return {name: parameter.default for name, parameter in self.parameters.items()}

    def scope(self, month: Month, parameters: Parameters) -> Scope:
        """The time that a month's case needs. Parameters may lengthen its history, but never move what it pays."""
        whole_month = Stretch(month.start, month.end)
        return Scope(paid=whole_month, needed=whole_month)

    def paying_month(self, minute: int, parameters: Parameters) -> Month:
        """The month that pays for an event which starts then. Under a weekly scheme it may be the next."""
        month = Month.containing(from_minute(minute))
        return month if minute < self.scope(month, parameters).paid.end else month.plus(1)

    def assessed(self, case: Case) -> list[Utilisation]:
        """The parts of the scope's utilisations whose baselines and readings decide the payment, in order."""
        return case.payable()

    def as_measured(self, case: Case) -> Case:
        """The case with the baselines from which its delivery is measured."""
        return case

    def objections(self, utilisations: Sequence[Utilisation]) -> Iterator[tuple[int, str]]:
        """The index of each of an award's utilisations that this scheme cannot settle, with the cause."""
        return iter(())

    @abstractmethod
    def pay(self, cases: Sequence[Case], minutes: Minutes) -> list[Settlement]:
        """Settle cases that share their parameters, all at once, from the minutes gathered for them."""

    @abstractmethod
    def working(self, case: Case, line: Line) -> list[WorkingRow]:
        """The rows behind one of the case's lines."""
