"""Choosing faults, and striking each while its phase's work is in flight."""

import random
import time
from dataclasses import dataclass
from functools import partial
from itertools import chain, count, islice, product

from tests.crashes.market import CLOSE, DISPATCH, PHASES, PROVIDERS, READINGS, UPLOAD
from tests.crashes.stack import BATCH_WORKER, BEAT, DISPATCH_WORKER, POSTGRESQL, REDIS, WEB, until

VICTIMS = (WEB, DISPATCH_WORKER, BATCH_WORKER, BEAT, REDIS, POSTGRESQL)
REQUEST, JOB = "request", "job"

# A fault strikes when some number of its phase's requests, or jobs, have begun. These are a little short of all.
_MOST = {DISPATCH: {REQUEST: 8, JOB: 11}, READINGS: {REQUEST: 48}, UPLOAD: {REQUEST: 5, JOB: 5}, CLOSE: {JOB: 8}}
_JOB_KINDS = {DISPATCH: "dispatch.deliver", READINGS: "", UPLOAD: "store-upload", CLOSE: "close.%"}
_OWN_WORK = {
    **{(WEB, phase): REQUEST for phase in (DISPATCH, READINGS, UPLOAD)},
    **dict.fromkeys([(DISPATCH_WORKER, DISPATCH), (BATCH_WORKER, UPLOAD), (BATCH_WORKER, CLOSE)], JOB),
}

# Only beat's sweep, run by the dispatch worker, can send this to the batch worker, for whom it is nothing to do.
_PROBE = """
INSERT INTO eventlog_job (kind, arguments, queue, run, stage, state, due_at, attempts, worker, error)
VALUES ('store-upload', '{"upload_id": 0}', 'batch', 'probe', 0, 'waiting', to_timestamp(%s), 0, '', '') RETURNING id
"""


@dataclass(frozen=True)
class Fault:
    victim: str
    phase: str


@dataclass
class Strike:
    fault: Fault
    in_flight: list[str]
    """Work that was seen under way before the victim died, and that ended after. With none, the fault missed."""
    redone: int
    """Requests and jobs that took more than one try."""
    work_seconds: float
    recovery_seconds: float
    """From the death until the work was finished and every process was seen to be working."""


def plan(number, seed):
    """Every pair of victim and phase in turn, shuffled, until there are enough."""
    draw, pairs = random.Random(seed), [Fault(*pair) for pair in product(VICTIMS, PHASES)]
    return list(islice(chain.from_iterable(draw.sample(pairs, len(pairs)) for _ in count()), number))


class _Watch:
    """The requests and jobs of the phase that is about to begin."""

    def __init__(self, market, phase):
        self.market, self.phase, self.first_request = market, phase, len(market.client.writes)
        [(self.last_job,)] = market.stack.rows("SELECT coalesce(max(id), 0) FROM eventlog_job")

    def requests(self):
        return self.market.client.writes[self.first_request :]

    def jobs(self):
        return self.market.stack.rows(
            "SELECT id, kind, state, attempts, extract(epoch FROM finished_at) FROM eventlog_job "
            "WHERE id > %s AND kind LIKE %s AND run <> 'probe'",
            self.last_job,
            _JOB_KINDS[self.phase],
        )

    def under_way(self, sort):
        """How many have begun, and those of them that have not ended."""
        if sort == REQUEST:
            return len(begun := self.requests()), [request for request in begun if not request.answered_at]
        begun = [(job, state) for job, _, state, _, _ in self.jobs() if state != "waiting"]
        return len(begun), [job for job, state in begun if state == "running"]

    def outlasting(self, sort, seen, moment, victim):
        """What the victim was itself doing must also have been cut short, and so have needed another try."""
        is_cut = (victim, self.phase) in _OWN_WORK or (victim, sort) == (POSTGRESQL, REQUEST)
        if sort == REQUEST:
            work = [(f"POST {request.route}", request.tries, request.answered_at) for request in seen]
        else:
            work = [(f"job {kind}", tries, ended) for job, kind, _, tries, ended in self.jobs() if job in seen]
        return [name for name, tries, ended in work if ended > moment and (tries > 1 or not is_cut)]

    def redone(self):
        return sum(request.tries > 1 for request in self.requests()) + sum(job[3] > 1 for job in self.jobs())


def _await_moment(watch, sort, draw):
    """Give the work that is then under way, or nothing if the phase ended first."""
    wanted, pause = draw.randint(1, _MOST[watch.phase][sort]), draw.uniform(0, 0.03)
    for poll in count(1):
        begun, going = watch.under_way(sort)
        if begun >= wanted and going:
            if not pause:
                return going
            time.sleep(pause)  # So that it may be struck at any point of its course.
            pause = 0
        elif poll % 50 == 0 and watch.market.is_finished(watch.phase):
            return []
        else:
            assert poll < 30_000, f"the {watch.phase} never got going"
            time.sleep(0.003)
    return []


def play_with(market, fault, draw):
    """Play the fault's phase, kill the victim in the midst of it, and start only the victim again."""
    stack, watch = market.stack, _Watch(market, fault.phase)
    victim, is_finished = stack.services[fault.victim], partial(market.is_finished, fault.phase)
    sort = _OWN_WORK.get((fault.victim, fault.phase)) or draw.choice(list(_MOST[fault.phase]))
    market.begin(fault.phase)
    if not (seen := _await_moment(watch, sort, draw)):
        return Strike(fault, [], 0, 0, 0)
    if fault.victim == REDIS:
        stack.empty_redis()
    pids = victim.freeze()
    died_at = stack.now()
    victim.kill(pids)
    time.sleep(draw.uniform(0, 1))
    stack.start(fault.victim)
    [(probe,)] = stack.rows(_PROBE, died_at)
    until(is_finished, f"the {fault.phase} to finish after the {fault.victim} was killed")
    work_seconds = stack.now() - died_at
    until(lambda: stack.rows("SELECT 1 FROM eventlog_job WHERE id = %s AND state = 'done'", probe), "the probe")
    market.client.get(PROVIDERS[0], "channel/")
    assert [name for name, service in stack.services.items() if not service.is_alive()] == []
    seconds = stack.now() - died_at
    return Strike(fault, watch.outlasting(sort, seen, died_at, fault.victim), watch.redone(), work_seconds, seconds)
