from flexledger.eventlog.history import job
from flexledger.outbox.sending import RETRY

job(RETRY, "Try unsent email again")
