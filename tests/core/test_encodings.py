from io import BytesIO

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from flexledger.core.errors import InvalidInput
from flexledger.core.files import MIB, text_of


def read(data):
    return text_of(BytesIO(data))


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.text(), st.sampled_from([1, 400]))
@example("£€§±°¬¦\x01\x02", 1)
@example("charset=cp1252 is what the café claims", 1)
def test_valid_utf_8_is_never_read_as_anything_else_however_messy(text, times):
    assert read(f"id{text * times}".encode()) == f"id{text * times}"


@pytest.mark.parametrize("text", ["é", "£5", "Café", "kW,°C\n1,2\n", "€€€€"])
def test_a_short_windows_file_is_not_taken_for_utf_16(text):
    assert read(text.encode("cp1252")) == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("before", [2 * MIB - 2, 2 * MIB - 1, 2 * MIB])
def test_a_first_odd_character_that_comes_late_or_across_two_blocks_is_read(encoding, before):
    assert read(("1" * before + "€ é").encode(encoding))[before:] == "€ é"


def test_a_long_file_that_changes_its_encoding_is_refused():
    with pytest.raises(InvalidInput, match="is not readable as UTF-8"):
        read("é".encode() + b"1" * MIB + "é".encode("cp1252"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("shift", range(3))
def test_a_long_file_is_read_wherever_its_first_block_ends(encoding, shift):
    text = "unit,price\n" + "1" * shift + "u,££€\n" * (MIB // 5)
    assert read(text.encode(encoding)) == text
