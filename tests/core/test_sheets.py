import io

import pytest

from flexledger.core.errors import InvalidInput
from flexledger.core.tables import sheets
from flexledger.registry.formats.zones import read_zones

LAYOUT = sheets.Layout(columns=["ref", "name", "size"], required=["ref"], numeric=["size"])


@pytest.mark.parametrize("write", [lambda *table: b"".join(sheets.write_csv(*table)), sheets.write_xlsx])
def test_cells_that_look_the_same_are_read_the_same(write):
    row = ["a\N{NON-BREAKING HYPHEN}1\N{ZERO WIDTH SPACE}", "Cafe\u0301\N{NO-BREAK SPACE}Row", "\N{MINUS SIGN}1.5"]
    sheet = sheets.read_sheet(io.BytesIO(write(["Ref\N{NO-BREAK SPACE}", "name", "size"], [row])), LAYOUT)
    assert sheet.columns == {"ref": ["a-1"], "name": ["Caf\u00e9 Row"], "size": ["-1.5"]}


def test_a_row_of_totals_is_not_a_zone():
    with pytest.raises(InvalidInput, match="line 3: looks like a row of totals"):
        read_zones(io.BytesIO(b"ref,name,voltage_kv\nSEC,Secure,33\nTotal,,33\n"))
