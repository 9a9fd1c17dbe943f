"""One node in one round: its stored facts as arrays, and what the algorithms make of them."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np

from aggregator.bookings.delivery import as_metered_kw
from aggregator.bookings.locks import lock_sites
from aggregator.monitoring.preparation import TOKEN_SHARE, Outlook
from aggregator.monitoring.situation import Situation
from aggregator.planning import Offers
from aggregator.selection.offers import LACKS_LOAD, offers_for
from dvn.delivery.matchmaking import Candidates
from dvn.delivery.monitoring import RESPONSE_MINUTES, Assessment, Period, Sites, assess
from dvn.models import Watch
from dvn.negotiation.state import Deal, span_of
from feids.forecasts.supply import drawing_now, fresh_power_kw
from feids.models import Setpoint, SiteContract
from feids.models.asset_meter import meter_id_of
from feids.readings.latest import latest
from feids.readings.metered import metered
from feids.readings.metering import GRACE, LIVE_DELAY_MINUTES, metering_of
from grid.documents import Flags, Floats
from timeseries.intervals import MINUTE, Interval, floor_time
from timeseries.schedule import Schedule

LOOK_BACK = timedelta(minutes=20)


class WatchedNode:
    def __init__(self, situation: Situation, watch: Watch, deals: list[Deal]) -> None:
        self.situation, self.watch, self.deals = situation, watch, deals
        self.outlook = Outlook.from_json(watch.outlook)
        self.site_ids: list[int] = self.outlook.site_ids.tolist()
        self.meter_ids = [*map(meter_id_of, self.site_ids, self.outlook.asset_ids.tolist())]

    def assess(self) -> Assessment:
        situation, outlook = self.situation, self.outlook
        answers = [situation.answers.get(site_id, ("", True)) for site_id in self.site_ids]
        is_news = np.array([is_news for _, is_news in answers], dtype=bool)
        sites = Sites(
            share=outlook.share,
            noise_kw=outlook.noise_kw,
            error_kw=outlook.error_kw * ~self._holds_level,
            reliability=outlook.reliability,
            counted=outlook.counted,
            lag=(outlook.report_minutes - 1 + RESPONSE_MINUTES) * is_news,
            is_silent=self._is_silent & outlook.is_explicit,
            has_opted_out=np.array([opt == Setpoint.Opt.OUT for opt, _ in answers], dtype=bool),
            was_failing=self._is_failing,
        )
        return assess(
            sites,
            self._past_as_metered(),
            self._metered_kw - self.baseline_kw[:, situation.columns_of(self.past)],
            self._period(situation.steps, self._asked_kw(situation.steps)),
            counts_energy=situation.counts_energy,
        )

    def candidates(self) -> Candidates:
        """A site that fails, or is only invited, is asked for no more."""
        situation, outlook, offers = self.situation, self.outlook, self.offers
        asked_kw = situation.direction * self._asked_kw(situation.steps)
        min_kw = np.array([contract.min_kw for contract in self.contracts])
        is_trimmable = ~self._is_failing & outlook.is_explicit
        is_usable = is_trimmable & ~self._is_silent & ~offers.excluded
        is_usable &= (outlook.share > TOKEN_SHARE) & (offers.price <= situation.dearest_price)
        # A minimum above the whole order would cost more than any gap could.
        is_usable &= asked_kw.any(axis=1) | (
            outlook.share * min_kw <= max(map(abs, situation.event.ordered.power_kw))
        )
        return Candidates(
            asked_kw=asked_kw * is_trimmable[:, None],
            most_kw=self._most_kw(asked_kw.clip(0)) * is_usable[:, None],
            min_kw=min_kw,
            share=outlook.share,
            price=offers.price,
            reliability=outlook.reliability,
            fairness=offers.absolute_fairness,
        )

    def standby(self) -> Candidates | None:
        """The candidates that the plan holds ready, whether they have been called before or not."""
        situation = self.situation
        held = (situation.standby.get(key) or situation.bookings.get(key) for key in self.site_ids)
        is_held = np.array([bool(booking and booking.standby) for booking in held], dtype=bool)
        if not (is_held & ~self._is_failing).any():
            return None
        sites = self.candidates()
        return replace(sites, most_kw=sites.most_kw * is_held[:, None])

    def is_safe(self, added_kw: Floats) -> bool:
        return self.situation.guard.is_safe(self.offers, self.situation.direction * added_kw)

    @property
    def offers(self) -> Offers:
        """For what does not hang on the direction."""
        return self._offers[min(self._offers)]

    @cached_property
    def contracts(self) -> list[SiteContract]:
        rows = SiteContract.objects.with_rebound().select_related(
            "site__standing", "site__customer"
        )
        by_id = rows.in_bulk(self.outlook.contract_ids.tolist())
        contracts = [by_id[key] for key in self.outlook.contract_ids.tolist()]
        # A site that steps in is booked on the meter that its baseline was prepared from.
        for contract, asset_id in zip(contracts, self.outlook.asset_ids.tolist(), strict=True):
            contract.settled_on_id = asset_id or None
        return contracts

    @cached_property
    def drawing(self) -> tuple[Floats, Floats]:
        """For the members of a pool: the power at the meter, and what their devices can shed."""
        power_kw, shed_kw = np.zeros((2, len(self.site_ids)))
        if self.situation.may_call_pool and (rows := np.flatnonzero(self._is_pooled)).size:
            power_kw[rows], shed_kw[rows] = drawing_now([self.contracts[row] for row in rows])
        return power_kw, shed_kw

    @cached_property
    def assets_drawing_kw(self) -> dict[int, float]:
        """By row, for the sites that are settled on an asset."""
        rows = np.flatnonzero(self.outlook.asset_ids).tolist()
        power_kw = fresh_power_kw([self.meter_ids[row] for row in rows]).tolist() if rows else []
        return dict(zip(rows, power_kw, strict=True))

    @cached_property
    def baseline_kw(self) -> Floats:
        """A booking's own, once it is fixed."""
        baseline_kw, intervals = (
            self.outlook.baseline_kw.copy(),
            self.situation.event.ordered.intervals,
        )
        for row, site_id in enumerate(self.site_ids):
            if (booking := self.situation.bookings.get(site_id)) and booking.baseline:
                baseline_kw[row] = booking.baseline.sample(intervals, outside=np.nan)
        return baseline_kw

    @cached_property
    def past(self) -> list[Interval]:
        """The last minutes; and before them, where energy counts, the rest of the event so far."""
        event, until = self.situation.event, self.situation.steps[0].start
        delay = self.outlook.delay_minutes
        unseen_minutes = self.outlook.report_minutes + delay * (delay <= LIVE_DELAY_MINUTES)
        look_back = LOOK_BACK + int(unseen_minutes.max(initial=0)) * MINUTE
        since = max(floor_time(until - look_back, MINUTE), event.start)
        earlier = event.ordered.until(since).intervals if self.situation.counts_energy else ()
        return [*earlier, *Interval(since, until).split(MINUTE)]

    @cached_property
    def _metered_kw(self) -> Floats:
        return metered(self.meter_ids, self.past, measured_only=True).power_kw

    @property
    def has_readings(self) -> bool:
        return not np.isnan(self._metered_kw).all()

    @cached_property
    def heard_until(self) -> list[datetime]:
        start = self.situation.event.start.timestamp()
        ends = np.array([interval.end.timestamp() for interval in self.past])
        last = np.where(np.isnan(self._metered_kw), start, ends).max(axis=1, initial=start)
        return [datetime.fromtimestamp(moment, UTC) for moment in last]

    @cached_property
    def _is_silent(self) -> Flags:
        """A site is trusted until its next reading is due, however late that usually comes."""
        now, outlook = self.situation.now, self.outlook
        waited = [(now - at - GRACE) / MINUTE for at in self.heard_until]
        is_silent = np.asarray(waited > outlook.report_minutes + outlook.delay_minutes, dtype=bool)
        if suspects := np.array(self.meter_ids, np.int64)[is_silent].tolist():
            # Late readings lie before `past`, and an admin may since have stated a delay.
            reports, metering = latest(suspects), metering_of(suspects)
            for row, meter_id in zip(np.flatnonzero(is_silent).tolist(), suspects, strict=True):
                until = self.heard_until[row]
                if (last := reports.get(meter_id)) and last.reported_until <= self.past[0].start:
                    until = max(until, last.reported_until)
                is_silent[row] = metering[meter_id].is_overdue(until, now)
        return is_silent

    @property
    def _is_pooled(self) -> Flags:
        """Of the sites that have not been called."""
        is_member = self.offers.presence < 1
        for row, site_id in enumerate(self.site_ids):
            if held := self.situation.standby.get(site_id):
                is_member[row] = held.is_pooled
        return is_member & ~np.isin(self.site_ids, [*self.situation.bookings])

    @property
    def _holds_level(self) -> Flags:
        """A member of a pool that was called is judged by what it drew then."""
        bookings = map(self.situation.bookings.get, self.site_ids)
        return np.array([bool(booking and booking.is_pooled) for booking in bookings], dtype=bool)

    @property
    def _is_failing(self) -> Flags:
        return np.array(
            [str(site_id) in self.watch.conduct for site_id in self.site_ids], dtype=bool
        )

    def _asked_kw(self, steps: list[Interval]) -> Floats:
        asked_kw = np.zeros((len(self.site_ids), len(steps)))
        for row, site_id in enumerate(self.site_ids):
            if booking := self.situation.bookings.get(site_id):
                asked_kw[row] = booking.change.means(steps)
        return asked_kw

    def _past_as_metered(self) -> Period:
        """A meter that reports seldom shows a mean, which is compared with the mean asked for."""
        outlook, past = self.outlook, self._period(self.past, self._asked_kw(self.past))
        bookings = map(self.situation.bookings.get, self.site_ids)
        changes = [booking.change if booking else None for booking in bookings]
        asked_kw = as_metered_kw(changes, outlook.report_minutes.tolist(), self.past)
        # What a reading spreads over time outside the setpoint is not energy that was missed.
        spread_kw = outlook.share * outlook.counted @ (asked_kw - past.asked_kw)
        return replace(past, asked_kw=asked_kw, firm_kw=past.firm_kw + spread_kw)

    def _period(self, steps: list[Interval], asked_kw: Floats) -> Period:
        direction, columns = self.situation.direction_in(steps), self.situation.columns_of(steps)
        traded_kw = np.zeros(len(steps))
        for deal in self.deals:
            traded_kw += direction * np.array(deal_schedule(deal).means(steps))
        if not self.situation.may_call_pool:
            traded_kw -= self.watch.pooled.means(steps)
        unmoved_kw = np.nan_to_num(self.outlook.usual_kw - self.baseline_kw)[:, columns]
        return Period(
            hours=np.array([step.hours for step in steps]),
            direction=direction,
            order_kw=self.watch.order.means(steps) + traded_kw,
            firm_kw=self.watch.firm.means(steps) + traded_kw,
            asked_kw=asked_kw,
            unmoved_kw=unmoved_kw * ~self._holds_level[:, None],
        )

    @cached_property
    def _offers(self) -> dict[float, Offers]:
        situation = self.situation
        lock_sites(situation.event)
        return {
            sign: offers_for(
                situation.event,
                self.contracts,
                situation.buyer_price,
                increase=sign > 0,
                intervals=situation.steps,
            )
            for sign in set(situation.direction.tolist())
        }

    def _most_kw(self, asked_kw: Floats) -> Floats:
        """A site with no baseline could not be settled, and is not asked."""
        situation, is_pooled = self.situation, self._is_pooled[:, None]
        hours = np.array([step.hours for step in situation.steps])
        is_measurable = ~np.isnan(self.baseline_kw).any(axis=1) & ~self._holds_level
        most_kw = np.zeros(asked_kw.shape)
        for sign, offers in self._offers.items():
            is_this_way = situation.direction == sign
            steady_kw = np.fmin(offers.max_kw, self._room_kw) * is_measurable[:, None]
            is_free = (offers.max_kw > 0) | np.isin(offers.obstacle, LACKS_LOAD)[:, None]
            offered_kw = np.where(is_pooled, self.drawing[1][:, None] * is_free, steady_kw)
            offered_kw *= is_this_way * self._may_serve(offered_kw)
            offered = replace(offers, max_kw=offered_kw, min_kw=np.array(0.0))
            most_kw += offered.within_stores(hours, asked_kw * is_this_way)
        return most_kw

    @cached_property
    def _room_kw(self) -> Floats:
        """A site cannot shed more than it draws today, or pass its connection's limit."""
        situation, outlook = self.situation, self.outlook
        usual_kw = outlook.usual_kw[:, situation.columns_of(situation.steps)]
        limit_kw = np.array([[each.site.contracted_kw or np.inf] for each in self.contracts])
        lowest_kw = np.where(outlook.can_export[:, None], -limit_kw, 0)
        room_kw = np.where(situation.direction > 0, limit_kw - usual_kw, usual_kw - lowest_kw)
        return (room_kw - outlook.noise_kw[:, None]).clip(0)

    def _may_serve(self, offered_kw: Floats) -> Flags:
        """A site serves one unbroken run, no longer than its contract allows."""
        steps = self.situation.steps
        allowed = np.zeros(offered_kw.shape, dtype=bool)
        for row in np.flatnonzero(offered_kw.any(axis=1)).tolist():
            contract, start = self.contracts[row], steps[int((offered_kw[row] > 0).argmax())].start
            if contract.retired_at or contract.site.retired_at:
                continue
            if booking := self.situation.bookings.get(contract.site_id):
                if start >= booking.end:
                    continue
                start = booking.start
            end = start + contract.longest_minutes * MINUTE if contract.longest_minutes else None
            allowed[row] = [start <= step.start and step.end <= (end or step.end) for step in steps]
        return allowed


def deal_schedule(deal: Deal) -> Schedule:
    """What a deal adds to the node's order, counted in the event's direction."""
    span = span_of(deal.window.start, deal.held_until)
    return Schedule.of([span], [deal.power_w / (1000 if deal.is_sale else -1000)])
