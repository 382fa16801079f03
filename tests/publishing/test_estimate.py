import random
from fractions import Fraction
from math import floor

from flexledger.rules.estimate import Purchase, earnings, spend_of


def purchases(draw, number):
    for _ in range(number):
        start, watts = draw.randrange(-30, 200), draw.randrange(1, 2_000_000)
        yield Purchase(start, start + draw.randrange(1, 90), watts, watts * draw.randrange(5_000_000))


def test_an_estimate_is_the_minute_by_minute_share_of_what_was_paid():
    for draw in map(random.Random, range(30)):
        held, called, own_w = list(purchases(draw, 4)), list(purchases(draw, 3)), draw.randrange(1, 3_000_000)
        pounds = [Fraction(0), Fraction(0)]
        for minute in range(180):
            running = [[each for each in kind if each.start <= minute < each.end] for kind in (held, called)]
            bought_w = max(sum(each.power_w for each in kind) for kind in running)
            for index, kind in enumerate(running):
                for each in kind:
                    pounds[index] += Fraction(each.rate, 10**4 * 10**6 * 60) * min(own_w, bought_w) / bought_w
        found = earnings(spend_of(held, called, start=0, end=180), own_w)
        assert [found.availability_pence, found.utilisation_pence] == [floor(100 * x + Fraction(1, 2)) for x in pounds]
