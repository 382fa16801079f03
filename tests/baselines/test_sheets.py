from io import BytesIO

import pytest
from django.core.management import call_command

from flexledger.baselines import sheets
from flexledger.baselines.models import Profile
from flexledger.core.errors import Refusal
from tests.baselines.zone import PLANNING, references
from tests.portal.test_manual import examples

TABLE, REFERENCE = PLANNING.format(last="2026-03-31"), references(ev_charger="1.5")


@pytest.mark.parametrize(
    ("method", "text", "message"),
    [
        ("planning-profile", TABLE.replace("1.502", "-1.502"), "line 3, import_kw: '-1.502' is negative"),
        ("planning-profile", TABLE.replace("asset,summer", "asset,winter"), "line 5: winter is given twice"),
        ("planning-profile", TABLE.replace("2026-03-31", "2024-03-31"), "line 2, to: 2024-03-31 is before"),
        ("planning-profile", TABLE.splitlines()[0], "no rows"),
        ("planning-profile", REFERENCE, "has no column headed 'metering'"),
        ("fixed-reference", REFERENCE.rsplit("\n", 1)[0], "has no row for the half hour from 23:30"),
        ("fixed-reference", REFERENCE.replace("00:30", "00:00"), "line 3: 00:00 is given twice"),
        ("fixed-reference", REFERENCE.replace("ev-charger", "car"), "line 2, technology: unknown technology 'car'"),
        ("fixed-reference", REFERENCE.replace(",to", ",to,day").replace("-31", "-31,working"), "'day' is unknown"),
    ],
)
def test_a_bad_profile_is_refused_with_its_place(method, text, message):
    with pytest.raises(Refusal) as refusal:
        sheets.read_profiles(BytesIO(text.encode()), method=method, decimal=None)
    assert message in str(refusal.value)


def test_the_rows_of_an_override_must_not_overlap():
    text = "start,end,mw\n2026-04-07 17:00,2026-04-07 18:00,1\n2026-04-07 17:30,2026-04-07 19:00,2\n"
    with pytest.raises(Refusal, match="line 3: overlaps line 2"):
        sheets.read_values(BytesIO(text.encode()), decimal=None)


def test_the_manuals_example_gives_ngeds_values_for_a_point_of_connection():
    [text] = [each for each in examples("formats/lists.md", "csv") if "season" in each]
    [draft], _ = sheets.read_profiles(BytesIO(text.encode()), method="planning-profile", decimal=None)
    assert draft.watts == {"summer": [1_502], "winter": [2_223]}


def test_loading_a_file_again_changes_nothing_unless_another_has_replaced_it(db, tmp_path):
    counts = []
    for text in (TABLE, TABLE, TABLE.replace("0.932", "0.9"), TABLE):
        (tmp_path / "table.csv").write_text(text)
        call_command("import_profiles", "planning-profile", tmp_path / "table.csv", reason="A study")
        counts.append(Profile.objects.count())
    assert counts == [2, 2, 3, 4]


def test_a_profile_in_an_operators_words_and_units_is_read_and_its_notes_are_passed_over():
    text = "Metering Location,Season,Import (MW),Valid from,Valid to,Remarks\n"
    text += "DER level,Summer,0.001502,2026-04-01,2027-03-31,A study\n"
    [draft], uses = sheets.read_profiles(BytesIO(text.encode()), method="planning-profile", decimal=None)
    assert (draft.applies_to, draft.watts) == ("asset", {"summer": [1_502]})
    assert (uses[2].use, uses[5].use) == ("read as import_kw, from MW", "passed over, as it is only for information")
