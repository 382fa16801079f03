import io

import pytest

from flexledger.core.errors import InvalidInput
from flexledger.core.tables import sheets, sizes
from flexledger.core.tables.column_uses import ColumnUse, column_lines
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


PRICES = sheets.Layout(
    columns=["ref", "price", "share", "size_kw", "voltage_kv"],
    required=["ref"],
    numeric=["price", "share", "size_kw", "voltage_kv"],
    nouns=["site"],
    remarks={"price": ["£/MWh"], "share": ["%"]},
)


def read(text, layout=PRICES, **options):
    return sheets.read_sheet(io.BytesIO(text.encode()), layout, **options)


@pytest.mark.parametrize(
    ("header", "row", "numbers"),
    [
        ("price\tshare", "£1,329.50\t10%", ["£1329.50", "10%"]),
        ("price\tsize_kw", "£1,329.50\t1,250", ["£1329.50", "1250"]),
        ("price\tsize_kw", "£1,250\t2", ["£1250", "2"]),
        ("price\tshare", "1,250\t12,5 %", ["1.250", "12.5 %"]),
        ("price\tsize_kw", "1.329,50 £\t1,250 kW", ["1329.50 £", "1.250"]),
        ("price\tsize_kw", "1.250\t7.4kW", ["1.250", "7.4"]),
        ("Site price (£/MWh)\tShare (%)", "£20/MWh\t10", ["£20/MWh", "10%"]),
        ("Size (MW)\tVoltage (V)", "0.0074\t400", ["7.4", "0.400"]),
        ("size_mw\tVoltage in kV", "7 kW\t400V", ["7", "0.400"]),
        ("Size\tVoltage", "1.5 MW\t11000", ["1500", "11.000"]),
        ("Size [kWp]\tVoltage", "7 kWh\t33", ["7 kWh", "33"]),
    ],
)
def test_numbers_share_one_decimal_mark_and_come_in_their_fields_unit(header, row, numbers):
    _, *columns = read(f"ref\t{header}\na\t{row}\n").columns.values()
    assert [cell for [cell] in columns] == numbers


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("price\tsize_kw", "1.250\t12,5", "line 2, price: does not show whether '1.250' has a decimal mark"),
        ("price\tshare", "£1.250\t12,5%", "line 2, price: does not show whether '1.250'"),
        ("price\tlatitude", "1.250\t50,72", "line 2, price: does not show whether '1.250'"),
        ("price\tsize_kw", "£1,329.50\t7,4 kW", "line 2, size_kw: has numbers with both decimal marks"),
        ("price\tSize", "1\t7", r"line 2, size_kw: '7' has no unit; .* \(kW\) or \(MW\)"),
        ("price\tVoltage", "1\t400", r"line 2, voltage_kv: '400' has no unit; .* \(V\) or \(kV\)"),
        ("price\tShare %", "1\t0.1", "may be a share or a percentage"),
        ("Size (W)\tSize (MW)", "1\t1", r"two columns for 'size_kw', 'Size \(W\)' and 'Size \(MW\)'"),
    ],
)
def test_a_number_that_could_be_read_in_two_ways_is_asked_about(header, row, message):
    with pytest.raises(InvalidInput, match=message):
        read(f"ref\t{header}\na\t{row}\n")


def test_a_mark_that_is_given_holds_for_every_column():
    found = read("ref\tprice\tsize_kw\na\t£1.250\t12,5\n", decimal="comma").columns
    assert (found["price"], found["size_kw"]) == (["£1250"], ["12.5"])
    with pytest.raises(InvalidInput, match=r"'1\.25' has a decimal point"):
        read("ref\tprice\na\t1.25\n", decimal="comma")


def test_every_column_is_accounted_for_and_no_heading_is_matched_wrongly():
    header = "ID,Site Code,Size (MW),Size (kWh),Price (p/kWh),Price ($/MWh),Spare,,share"
    assert column_lines(read(f"[Draft] sites\n{header}\n1,a,1,2,3,4,,5,6\n").uses) == [
        "Column 'ID': not read",
        "Column 'Site Code': read as ref",
        "Column 'Size (MW)': read as size_kw, from MW",
        "Columns 'Size (kWh)', 'Price (p/kWh)', 'Price ($/MWh)': not read",
        "Column 'Spare': passed over, as it is empty",
        "Column '(column 8)': not read",
        "Column 'share': read as share",
    ]


def test_a_long_run_of_columns_with_one_use_takes_one_line():
    uses = [ColumnUse(f"HH{number}", "read as a half hour") for number in range(1, 49)]
    assert column_lines(uses) == ["48 columns, 'HH1' to 'HH48': read as a half hour"]


def test_a_title_in_brackets_does_not_hide_how_many_rows_a_file_has():
    files = (b"[Draft] zones\nref\na\nb\n", b'[{"ref": "a"}, {"ref": "b"}]')
    assert [sizes.rows_in(io.BytesIO(content), most=10) for content in files] == [3, 2]


def test_a_row_of_units_below_the_header_gives_each_columns_unit():
    sheet = read("ref,Size,Voltage,price\n-,(MW),V,£/MWh\na,1.5,400,20\n")
    assert sheet.columns == {"ref": ["a"], "size_kw": ["1500"], "voltage_kv": ["0.400"], "price": ["20"]}
    assert read("ref,size_kw\n,-\na,1.5\n").columns == {"ref": ["a"], "size_kw": ["1.5"]}
    with pytest.raises(InvalidInput, match=r"line 2, size_kw: 'MW' differs from its heading's unit"):
        read("ref,size_kw\n,MW\na,1.5\n")
