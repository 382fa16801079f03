from flexledger.eventlog.scheduled import scheduled
from flexledger.timekeeping import watch

watch_clock = scheduled("watch_clock", watch.look, never_waits=True)
