"""What was done with each column of a file."""

from collections.abc import Sequence

from django.utils.text import capfirst

from flexledger.console.base.parts import Section, badge
from flexledger.core.tables.column_uses import ColumnUse, in_runs


def use_text(column: ColumnUse) -> str:
    return capfirst(column.use) if column.is_read else badge(capfirst(column.use), "warning")


def columns_section(uses: Sequence[ColumnUse]) -> Section:
    return Section("Columns", ["Heading", "Use"], [[each.heading, use_text(each)] for each in in_runs(uses)], left=2)
