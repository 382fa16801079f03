from flexledger.eventlog.scheduled import scheduled
from flexledger.insight.operations import summarising

summarise = scheduled("summarise", summarising.summarise)
