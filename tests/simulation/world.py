"""One run's luck, clock and agenda. Nothing else in the simulation makes a random choice or moves the time."""

import heapq
from collections import Counter
from contextlib import contextmanager
from datetime import timedelta
from itertools import count
from random import Random

from django.utils import timezone


class World:
    def __init__(self, seed, clock, *, ends_at, features, is_small):
        self._clock, self.ends_at, self._features, self._is_small = clock, ends_at, features, is_small
        # Two streams, so that a seed keeps its market when a change to the product moves its faults.
        self.random, self.luck = Random(f"workload {seed}"), Random(f"faults {seed}")
        self.auction_random = Random(f"auction {seed}")  # So that the rest of a market is the same with no auction.
        self.tally, self.trace = Counter(), []
        self._agenda, self._order = [], count()
        # Some runs are calm and some are stormy, since a fault that always fires hides the paths behind it.
        self._storm = self.luck.choice([0.3, 0.6, 1, 1.5])

    @property
    def now(self):
        return timezone.localtime()

    @property
    def minute(self):
        return int(self.now.timestamp()) // 60

    def move_to(self, when):
        """Never back, and always to a whole minute."""
        self._clock.move_to(-(-max(when, self.now).timestamp() // 60) * 60, tick=False)

    def chance(self, share):
        return self.random.random() < share

    def allows(self, feature):
        return feature in self._features or not self._is_small

    def draws(self, feature, share, *, random=None):
        return ((random or self.random).random() < share and self.allows(feature)) or feature in self._features

    def strikes(self, share):
        return self.luck.random() < share * self._storm

    @contextmanager
    def calm(self):
        storm, self._storm = self._storm, 0
        yield
        self._storm = storm

    def note(self, what, detail=""):
        self.tally[what] += 1
        self.trace.append(f"{self.now:%d %b %H:%M} {what} {detail}".rstrip())

    def at(self, when, step):
        heapq.heappush(self._agenda, (when, next(self._order), step))

    def within(self, longest, step):
        """Mostly soon, and sometimes very late, though nothing is kept waiting long past the end."""
        longest = min(longest, max(self.ends_at - self.now, timedelta(minutes=2)))
        minutes = round((longest / timedelta(minutes=1)) ** self.luck.random())
        self.at(self.now + timedelta(minutes=minutes), step)

    def play(self):
        while self._agenda:
            when, _, step = heapq.heappop(self._agenda)
            self.move_to(when)
            step()
