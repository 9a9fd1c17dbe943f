"""The site agent: one planner, a controller for each asset, and what its links may ask of it."""

import logging
import threading
from collections.abc import Mapping
from datetime import datetime
from enum import StrEnum

from site_agent.commitments import Commitments, Order
from site_agent.config import Config
from site_agent.control.site import Leeway, SiteControl
from site_agent.control.view import SiteView
from site_agent.drivers.base import Driver
from site_agent.foresight import anchored, committed, foresee
from site_agent.offer import Offer
from site_agent.outlook import Outlook, Quarters
from site_agent.planning.planner import Planner
from site_agent.planning.problem import Problem
from site_agent.planning.search import Budget
from site_agent.recorder import Recorder
from site_agent.store import Store
from site_agent.trial import asks_no_more, can_deliver
from site_agent.twins.building import Building
from site_agent.twins.heating import Heating
from timeseries.errors import InputError
from timeseries.intervals import MINUTE, floor_time

COMMITMENTS, CONDITIONS = "commitments", "conditions"
# A refusal is final, so a faulty asset has until this long before an order to come back.
FAULTS_MEND_UNTIL = 30 * MINUTE

logger = logging.getLogger(__name__)


class Operation(StrEnum):
    """Whether the plan is followed, or else why the site runs as it normally does."""

    PLANNED = "planned"
    NO_CONTACT = "no_contact"
    NO_METER = "no_meter"


def fitted_building(asset: str) -> str:
    """The name of the document in which a fit is kept."""
    return f"building of {asset}"


class Agent:
    """`control` and `replan` may run in a thread each, and links may call the rest from any."""

    def __init__(self, config: Config, driver: Driver, outlook: Outlook, store: Store) -> None:
        self.config, self.outlook, self.store = config, outlook, store
        planning, recorder = config.planning, Recorder(store, config.control.reading_minutes)
        self.site = SiteView(config, driver, outlook, recorder)
        self._control = SiteControl(config, self.site, driver)
        self.commitments = Commitments.from_json(store.document(COMMITMENTS), planning.step)
        self.offer: Offer | None = None
        self.operation = Operation.NO_METER
        self.ceiling_kw: float | None = None
        self.bad_messages = 0
        # Set when something should not wait for the next round of control.
        self.nudged = threading.Event()
        self._planner = self._new_planner()
        self._foreseen: Problem | None = None
        self._failed_trials: dict[str, Order] = {}  # Since the last plan.
        self._planned_for: object = None
        self._contact_at: datetime | None = None
        self._lock = threading.Lock()
        outlook.from_platform = dict(store.document(CONDITIONS) or [])
        self._take_up_fits()

    @property
    def leeway(self) -> Leeway | None:
        """As of the last round of control; None before the first."""
        return self._control.leeway

    def set_ceiling(self, power_kw: float | None) -> None:
        """Keep the site's electric power at or under this, as far as comfort allows. None lifts
        it. It holds without contact too, and is not kept over a restart."""
        if power_kw != self.ceiling_kw:
            self.ceiling_kw = power_kw
            self.nudged.set()

    def note_contact(self, now: datetime) -> None:
        self._contact_at = now

    def note_conditions(self, quarters: Quarters) -> None:
        if quarters != self.outlook.from_platform:
            self.outlook.from_platform = quarters
            self.store.keep_document(CONDITIONS, list(quarters.items()))

    def accept(self, orders: Mapping[str, Order | None], now: datetime) -> None:
        """Each replaces the order with its key, and None withdraws it. Returns once on disk."""
        if any(order and order.vector not in self.config.vectors for order in orders.values()):
            raise InputError("The site does not use this energy vector.")
        with self._lock:
            baselines = self.offer.baselines if self.offer else {}
            self._commit(self.commitments.revised(orders, now).frozen(baselines))

    def can_take(self, key: str, order: Order, now: datetime) -> bool | None:
        """Whether the site can nearly deliver an electric order, in place of the one with its
        key and beside the rest. None means that it is too early to tell."""
        held = self.commitments.orders.get(key)
        if order.change.span.end <= now or (held and asks_no_more(order, held)):
            return True
        offer, problem, span = self.offer, self._foreseen, order.change.span
        if not (offer and problem) or self.operation is Operation.NO_CONTACT:
            return None
        horizon, steered = problem.steps[-1].slot.end, offer.plan.steered
        is_far = span.end > horizon and span.start - now > (horizon - now) / 2
        if is_far or steered != {*self._steerable()}:
            return None
        may_mend = steered != {*problem.twins} and span.start - now > FAULTS_MEND_UNTIL
        if may_mend and self._failed_trials.get(key) == order:
            return None
        trial = self.commitments.revised({key: order}, now).frozen(offer.baselines)
        # The planner in use belongs to another thread.
        if can_deliver(self._new_planner(), problem, steered, trial, key, now):
            return True
        self._failed_trials[key] = order
        return None if may_mend else False

    def tick(self, now: datetime) -> None:
        """Both jobs in turn, for simulations that need no threads."""
        self._sense(now)
        self.replan(now)
        self.control(now)

    def control(self, now: datetime) -> None:
        self._sense(now)
        if self.operation is Operation.PLANNED:
            plan = self.offer.plan if self.offer else None
            self._control.act(now, plan, self.commitments, self.ceiling_kw)
        else:
            self._control.act(now, None, Commitments(self.commitments.step), self.ceiling_kw)

    def release(self, now: datetime) -> None:
        """Hand every asset back to its own control."""
        self._control.release(now)

    def replan(self, now: datetime) -> None:
        """At each step, and when the orders, the forecasts or the steerable assets change."""
        if self.site.sensed_at is None:
            return
        steered, step, outlook = self._steerable(), self.commitments.step, self.outlook
        outlook.refresh()
        forecasts = (outlook.from_file, outlook.from_platform)
        situation = (floor_time(now, step), steered, self.commitments.orders, forecasts)
        if situation == self._planned_for:
            return
        self._planned_for = situation
        self._take_up_fits()
        problem = foresee(self.config, self.site, outlook, self.store, now)
        if self.offer:
            problem = anchored(problem, self.offer.plan)
        starts = [floor_time(each.slot.start, step) for each in problem.steps]
        if self.commitments.lacks_baselines(starts):
            free = self._planner.plan(committed(problem, self.commitments), steered)
            baselines = Offer.of(free, self.config.vectors, self.commitments).baselines
            with self._lock:
                self._commit(self.commitments.frozen(baselines))
        commitments = self.commitments
        plan = self._planner.plan(committed(problem, commitments), steered)
        self._foreseen, self.offer = problem, Offer.of(plan, self.config.vectors, commitments)
        self._failed_trials = {}
        self.nudged.set()

    def _new_planner(self) -> Planner:
        planning = self.config.planning
        budget = Budget(planning.seconds, planning.iterations)
        return Planner(budget, always_searches=planning.method == "search")

    def _steerable(self) -> list[str]:
        is_following = self.operation is Operation.PLANNED
        return [name for name, c in self.site.controllers.items() if is_following and not c.fault]

    def _sense(self, now: datetime) -> None:
        self.site.sense(now)
        self._contact_at = self._contact_at or now
        timeout = self.config.control.contact_timeout_minutes * MINUTE
        if not self.site.is_metered:
            operation = Operation.NO_METER
        elif (self.config.mqtt or self.config.platform) and now - self._contact_at > timeout:
            operation = Operation.NO_CONTACT
        else:
            operation = Operation.PLANNED
        if operation is not self.operation:
            level = logging.INFO if operation is Operation.PLANNED else logging.WARNING
            logger.log(level, "Operation of %s: %s.", self.config.site.id, operation)
        self.operation = operation

    def _commit(self, commitments: Commitments) -> None:
        if commitments != self.commitments:
            self.store.keep_document(COMMITMENTS, commitments.to_json())
            self.commitments = commitments
            self.nudged.set()

    def _take_up_fits(self) -> None:
        for name, controller in self.site.controllers.items():
            fitted = self.store.document(fitted_building(name))
            twin, building = controller.twin, fitted and Building.model_validate(fitted)
            if building and isinstance(twin, Heating) and building != twin.building:
                logger.info("%s now uses its fitted twin.", name)
                controller.refit(twin.model_copy(update={"building": building}))
