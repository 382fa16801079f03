from typing import Any

from django import forms

from flexledger.core.inputs import typed_parser_of


class ParsedField(forms.CharField):
    """A value of one of the kinds that operations take, or that a parser reads. Left blank, it gives `None`."""

    def __init__(self, kind: Any, **options: Any) -> None:
        super().__init__(**options)
        self.kind = kind

    def parse(self, text: str) -> Any:
        return typed_parser_of(self.kind)(text)

    def clean(self, value: Any) -> Any:
        text = super().clean(value)
        try:
            return self.parse(text) if text else None
        except ValueError as error:
            raise forms.ValidationError(str(error)) from None
