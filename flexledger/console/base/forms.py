"""The console's forms, in Unfold's style."""

from typing import Any

from django import forms
from unfold import widgets

from flexledger.core.values import Reason
from flexledger.web import forms as shared
from flexledger.web.fields import ParsedField, reason_field

_STYLED = {
    forms.TextInput: widgets.UnfoldAdminTextInputWidget,
    forms.NumberInput: widgets.UnfoldAdminIntegerFieldWidget,
    forms.Textarea: widgets.UnfoldAdminTextareaWidget,
    # Given a plain one, Unfold's script writes the file's name into the form's first text box.
    forms.ClearableFileInput: widgets.UnfoldAdminFileFieldWidget,
    forms.Select: widgets.UnfoldAdminSelectWidget,
    forms.CheckboxInput: widgets.UnfoldBooleanWidget,
    forms.CheckboxSelectMultiple: widgets.UnfoldAdminCheckboxSelectMultipleWidget,
}


class OperationForm(shared.QuestionForm):
    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        for field in self.fields.values():
            if styled := _STYLED.get(type(field.widget)):
                plain, field.widget = field.widget, styled(attrs=field.widget.attrs)
                if hasattr(plain, "choices"):
                    field.widget.choices = plain.choices


class ReasonForm(OperationForm):
    reason = ParsedField(Reason, help_text="Kept in the log for good.")


class ToldReasonForm(OperationForm):
    reason = reason_field()


class FileForm(OperationForm, shared.FileForm):
    pass


class SheetForm(FileForm, shared.SheetForm):
    pass


class DatedSheetForm(SheetForm, shared.DatedSheetForm):
    pass
