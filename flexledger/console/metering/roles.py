"""The table in which a person says what each column of a meter file holds."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
from django import forms
from django.template.loader import render_to_string
from django.utils.safestring import SafeString
from unfold.widgets import UnfoldAdminSelectWidget

from flexledger.console.base.files import use_text
from flexledger.core.tables.column_uses import ColumnUse
from flexledger.metering.files import Role
from flexledger.web.meter_columns import ROLE_CHOICES, RoleTable


class RolesWidget(forms.Widget):
    use_fieldset = True
    uses: Sequence[ColumnUse] = ()
    """After a check, what was done with each column."""

    def value_from_datadict(self, data: Mapping[str, Any], files: Any, name: str) -> RoleTable | None:
        try:
            table = msgspec.json.decode(data.get(name, ""), type=RoleTable)
        except msgspec.DecodeError:
            return None
        sent = ((each.number, data.get(f"role_{each.number}")) for each in table.guesses)
        table.chosen = {number: role for number, role in sent if role in ("", *Role)}
        return table if all(each.role in (None, *Role) for each in table.guesses) else None

    def render(self, name: str, value: RoleTable, attrs: Any = None, renderer: Any = None) -> SafeString:
        select = UnfoldAdminSelectWidget(choices=ROLE_CHOICES)
        rows = [
            {
                "column": each,
                "use": use_text(self.uses[each.number - 1]) if each.number <= len(self.uses) else "",
                "select": select.render(f"role_{each.number}", value.role_of(each), {"id": f"id_role_{each.number}"}),
            }
            for each in value.guesses
        ]
        context = {"name": name, "table": value, "rows": rows, "has_uses": bool(self.uses)}
        return render_to_string("metering/roles.html", context)
