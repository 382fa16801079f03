from flexledger.eventlog.admin import history, jobs, log
from flexledger.eventlog.admin.jobs import JobAdmin
from flexledger.eventlog.admin.log import ChainFilter, RecordAdmin, TypeFilter
from flexledger.eventlog.admin.parts import actor_name, logged_at, staff

__all__ = [
    "ChainFilter",
    "JobAdmin",
    "RecordAdmin",
    "TypeFilter",
    "actor_name",
    "history",
    "jobs",
    "log",
    "logged_at",
    "staff",
]
