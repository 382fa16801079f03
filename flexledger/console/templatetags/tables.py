from collections.abc import Iterable
from itertools import chain, repeat

from django import template

register = template.Library()


@register.filter
def under(row: Iterable[object], header: Iterable[str]) -> list[tuple[str, object]]:
    """Each cell with its column's heading, if it has one."""
    return list(zip(chain(header, repeat("")), row, strict=False))
