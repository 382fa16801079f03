"""The fields that several sections' forms have."""

from typing import Any

from django import forms

from flexledger.web.fields import ParsedField


def number_field(kind: Any, **options: Any) -> ParsedField:
    """A phone shows its keypad for it."""
    return ParsedField(kind, widget=forms.TextInput({"inputmode": "decimal"}), **options)


class Ticks(forms.MultipleChoiceField):
    """The operation judges what was ticked, since the choices may have changed since the form was shown."""

    widget = forms.CheckboxSelectMultiple

    def valid_value(self, value: Any) -> bool:
        return True
