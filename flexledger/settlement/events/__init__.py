"""Importing each module is what registers its types of event."""

from flexledger.settlement.events import billing, finance, oversight, statements, warnings
