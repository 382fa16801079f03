"""What a baseline method provides."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from flexledger.core.calendar import Span
from flexledger.rules.baselines.case import BaselineCase
from flexledger.rules.baselines.result import Calculated
from flexledger.rules.parameters import Parameter


@dataclass(frozen=True)
class Method:
    name: str
    calculate: Callable[[BaselineCase, Span], Calculated]
    """For a part of the case's span. The case has every parameter, and only the assets that count in that part."""
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    history_needed: Callable[[BaselineCase], Iterable[tuple[int, int]]] | None = None
    needs: tuple[str, ...] = ()
    """The fields of the case that it cannot do without."""
    needs_of_assets: tuple[str, ...] = ()
    """Likewise of each asset. A method that has any is a sum over assets."""


def number(case: BaselineCase, name: str) -> int:
    return int(case.parameters[name])
