"""ENA section 5: one line a month, judged on the group's worst half hour against the baseline's worst."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from flexledger.core.calendar import Month, format_instant, from_minute
from flexledger.core.money import PER_PENNY
from flexledger.core.numbers import format_ratio, round_half_away
from flexledger.core.power import WATTS_PER_MW
from flexledger.core.series import Ints
from flexledger.rules.parameters import percent
from flexledger.rules.payments import taper
from flexledger.rules.payments.case import Case, Parameters, Utilisation
from flexledger.rules.payments.minutes import Minutes, gather, units_without_readings
from flexledger.rules.payments.result import UTILISATION, Line, Settlement, WorkingRow, from_utilisation_lines
from flexledger.rules.payments.taper import Taper
from flexledger.rules.scheme import Scheme

HALF_HOUR = 30


def _half_hour_sums(watts: Ints) -> Ints:
    sums: Ints = watts.reshape(-1, HALF_HOUR).sum(axis=1)
    return sums


class PeakReduction(Scheme):
    name = "peak-reduction"
    parameters = taper.PARAMETERS
    pays_availability = False
    pays_each_event = False
    step_minutes = HALF_HOUR

    def describe(self, parameters: Parameters) -> str:
        curve = Taper.of(parameters)
        return (
            "Delivery compares the metered peak with the baseline's, over all the month's windows. The month is "
            f"paid in full from {percent(curve.knee)} up. {curve.describe('the payment')}"
        )

    def objections(self, utilisations: Sequence[Utilisation]) -> Iterator[tuple[int, str]]:
        firsts: dict[Month, Utilisation] = {}
        for index, window in enumerate(utilisations):
            if window.start % HALF_HOUR or window.end % HALF_HOUR:
                yield index, "must start and end on a clock half hour under peak-reduction"
            month = Month.containing(from_minute(window.start))
            first = firsts.setdefault(month, window)
            if (window.dispatched_w, window.price_e4) != (first.dispatched_w, first.price_e4):
                yield index, f"must have the same dispatched_mw and price as the rest of {month} under peak-reduction"

    def pay(self, cases: Sequence[Case], minutes: Minutes) -> list[Settlement]:
        curve = Taper.of(cases[0].terms.parameters)
        baselines, readings = _half_hour_sums(minutes.baseline_w), _half_hour_sums(minutes.metered_w)
        offsets, lengths = minutes.offsets.tolist(), minutes.lengths.tolist()
        missing, partly_missing = minutes.missing.tolist(), minutes.partly_missing.tolist()
        lines: list[list[Line]] = []
        for case, part in zip(cases, minutes.case_slices, strict=True):
            if part.start == part.stop:
                lines.append([])
                continue
            first, length = minutes.utilisations[part.start], sum(lengths[part])
            own = slice(offsets[part.start] // HALF_HOUR, (offsets[part.start] + length) // HALF_HOUR)
            baseline, metered = int(baselines[own].min()), int(readings[own].min())
            delivery = Fraction(metered - baseline, HALF_HOUR * first.dispatched_w)
            multiplier = curve.multiplier(delivery).as_integer_ratio()
            pence = first.price_e4 * abs(first.dispatched_w) * length * multiplier[0], PER_PENNY * multiplier[1]
            line = Line(
                UTILISATION,
                case.month.start,
                case.month.end,
                length,
                round_half_away(*pence),
                pence,
                price_e4=first.price_e4,
                dispatched_w=first.dispatched_w,
                baseline_w=(baseline, HALF_HOUR),
                metered_w=(metered, HALF_HOUR),
                delivery=delivery.as_integer_ratio(),
                multiplier=multiplier,
                share=multiplier,
                missing_minutes=sum(missing[part]),
                partly_missing_minutes=sum(partly_missing[part]),
            )
            lines.append([line])
        return from_utilisation_lines(lines)

    def working(self, case: Case, line: Line) -> list[WorkingRow]:
        minutes = gather([case])
        baselines = _half_hour_sums(minutes.baseline_w).tolist()
        readings = _half_hour_sums(minutes.metered_w).tolist()
        lowest_baseline, lowest_metered = min(baselines), min(readings)
        rows: list[WorkingRow] = []
        for window in minutes.utilisations:
            absent = units_without_readings(case, window)
            for offset in range(0, len(absent), HALF_HOUR):
                baseline, metered = baselines[len(rows)], readings[len(rows)]
                gaps = absent[offset : offset + HALF_HOUR]
                rows.append(
                    {
                        "start": format_instant(window.start + offset),
                        "baseline_mw": format_ratio((baseline, HALF_HOUR * WATTS_PER_MW), places=9),
                        "metered_mw": format_ratio((metered, HALF_HOUR * WATTS_PER_MW), places=9),
                        "is_baseline_peak": baseline == lowest_baseline,
                        "is_metered_peak": metered == lowest_metered,
                        "missing_minutes": sum(map(bool, gaps)),
                        "missing": sorted({ref for refs in gaps for ref in refs}),
                    }
                )
        return rows


SCHEME = PeakReduction()
