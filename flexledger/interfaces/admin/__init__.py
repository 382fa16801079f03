"""The admin's building blocks. Its pages only show; every change is a form that calls an operation."""

from flexledger.interfaces.admin.forms import OperationForm, ParsedField, ReasonForm, SheetForm, choices, set_choices
from flexledger.interfaces.admin.pages import Call, ViewOnlyAdmin, needs, operation
from flexledger.interfaces.admin.parts import Section, column, instant, joined, link, link_to, list_link, plain, words

__all__ = [
    "Call",
    "OperationForm",
    "ParsedField",
    "ReasonForm",
    "Section",
    "SheetForm",
    "ViewOnlyAdmin",
    "choices",
    "column",
    "instant",
    "joined",
    "link",
    "link_to",
    "list_link",
    "needs",
    "operation",
    "plain",
    "set_choices",
    "words",
]
