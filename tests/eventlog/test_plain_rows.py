import pytest

from flexledger.eventlog.readmodels import PlainRow, read_models
from flexledger.registry.models import Unit, Zone


def test_every_read_model_is_made_with_the_columns_and_defaults_that_django_gives_it():
    for model in read_models():
        ours, djangos = model(id=7), model.__new__(model)
        super(PlainRow, djangos).__init__(id=7)
        assert vars(ours) | {"_state": None} == vars(djangos) | {"_state": None}, model


def test_a_row_takes_a_related_row_and_refuses_an_unknown_field():
    assert Unit(id=1, zone=Zone(id=7)).zone_id == 7
    with pytest.raises(TypeError, match="zoen"):
        Unit(id=1, zoen=7)


def test_a_row_that_was_read_in_part_defers_the_rest():
    row = Zone.from_db("default", ["id", "ref"], [7, "north"])
    assert (row.id, row.ref, row._state.adding, row._state.db) == (7, "north", False, "default")
    assert row.get_deferred_fields() == {field.attname for field in Zone._meta.concrete_fields} - {"id", "ref"}
