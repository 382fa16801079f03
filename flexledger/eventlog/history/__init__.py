"""The log in plain words. Each app's `history` module says how its events read and which records they concern."""

from flexledger.eventlog.history.kinds import Kind, Names, Subject, acts_as, gathers, made_by_batches
from flexledger.eventlog.history.telling import STAFF
from flexledger.eventlog.history.wording import DECISION, EVERYONE, POSITION, REASON, job, tell
