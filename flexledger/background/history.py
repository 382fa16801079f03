from flexledger.background.queue import ANSWER_REQUEST
from flexledger.eventlog.history import job

job(ANSWER_REQUEST, "Answer a large request")
