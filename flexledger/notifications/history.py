from flexledger.eventlog.history import job
from flexledger.notifications.operations import following

job(following.TELL, "Give providers their notices")
