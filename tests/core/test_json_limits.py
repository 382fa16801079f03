import json

import pytest

from flexledger.core import documents
from flexledger.core.errors import TooLarge
from flexledger.metering import posted, posted_columns


def many(item, times):
    return f"[{','.join([item] * times)}]"


@pytest.mark.parametrize(
    ("item", "times", "limit"),
    [
        ("{}", 250_001, "250,000 items in a list"),
        ("[[]]", 250_000, None),
        ("[[[]]]", 170_000, "500,001 lists and objects"),
        (many("0", 100), 40_001, "4,000,000 values"),
        ("{" + ",".join(['"a":0'] * 5_001) + "}", 1, "5,000 fields in an object"),
    ],
    ids=["items", "just within", "containers", "values", "fields"],
)
def test_a_body_past_a_limit_is_refused_before_anything_is_built(item, times, limit, monkeypatch):
    monkeypatch.setattr(json, "loads", lambda *_, **__: "parsed")
    if limit is None:
        assert documents.parse_body(many(item, times).encode()) == "parsed"
    else:
        with pytest.raises(TooLarge, match=f"body: has more than the limit of {limit}"):
            documents.parse_body(many(item, times).encode())


@pytest.mark.parametrize("piece", [1, 2, 3, 7, 1_000])
def test_marks_inside_strings_are_not_counted_wherever_the_text_is_cut(piece, monkeypatch):
    for name, value in {"MIB": piece, "MAX_ITEMS": 3, "MAX_NAMES": 2}.items():
        monkeypatch.setattr(documents, name, value)
    within = ['\\",[[,,', {"a": '\\\\",{,,', "b": [1, 2, 3]}, [[], "é\\"]]
    assert documents.parse_json(json.dumps(within).ljust(1_000)) == within
    within[1]["b"].append(4)
    with pytest.raises(TooLarge, match="3 items in a list"):
        documents.parse_json(json.dumps(within).ljust(1_000))


def test_a_body_cannot_invent_names_without_end():
    with pytest.raises(TooLarge, match="5,000 different fields"):
        documents.parse_json(json.dumps([{str(number): 0} for number in range(5_001)]))


def test_readings_are_counted_before_the_quick_decoder_sees_them(monkeypatch):
    monkeypatch.setattr(posted_columns, "_decode", lambda body: pytest.fail("it was decoded"))
    with pytest.raises(TooLarge, match="250,000 items"):
        posted.read_body(many("{}", 300_000).encode(), now=None)
