"""Importing each module is what registers its types of event."""

from flexledger.dispatch.events import availability, instructions, signals
