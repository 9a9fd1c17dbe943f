"""What to change. Each piece gives the figure that it rests on, and appears only if that holds."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from gridtender.simulation.rehearsal.results import Rehearsal, Season, SiteResult
from timeseries.baselines.methods import Method

# A site can raise the others: by its last quarter hour, by a few high days, or by its own word.
HARD_TO_GAME = (Method.AUTO, Method.MEAN_OF_10, Method.MIDDLE_8_OF_10)
GOOD_DELIVERY = 0.95
# Of the ordered energy. A smaller gain is not worth a change.
LEAST_GAIN = 0.02
# A noisy site has this share of the baselines' variance, and twice its share of the energy.
NOISY_SHARE = 0.25
# Another baseline must cut the error to this share, as the best of three is partly lucky.
BETTER_ERROR = 0.8
# An error below this share of what a site can shed does no harm.
HARMLESS_ERROR = 0.25
# Live meters are advised for the fewest sites that carry this share of the late meters' orders.
MOST_OF_THE_ORDERS = 0.8


@dataclass(frozen=True)
class Advice:
    action: str
    grounds: str
    sites: tuple[str, ...] = ()


def what_to_change(rehearsal: Rehearsal) -> list[Advice]:
    season = rehearsal.season
    noisy = _noisy_sites(season)
    kept = [site for site in season.sites if site.could_serve and site not in noisy]
    about_delivery = [
        *_offer_less(rehearsal),
        *_ask_more(rehearsal),
        *_meter_live(season, kept),
    ]
    return [
        *([] if season.script.is_placebo else about_delivery),
        *_net_by_month(rehearsal),
        *_leave_out_noisy(season, noisy),
        *_pool(kept),
        *_use_another_baseline(kept),
        *_leave_out_idle(season),
    ]


def _offer_less(rehearsal: Rehearsal) -> Iterator[Advice]:
    season, firm_kw = rehearsal.season, rehearsal.firm_kw
    power_kw = season.script.power_kw or 0
    good = sum(
        event.is_accepted and event.true_kwh >= GOOD_DELIVERY * event.ordered_kwh
        for event in season.events
    )
    if power_kw > firm_kw and good < GOOD_DELIVERY * len(season.events):
        yield Advice(
            f"Offer no more than {firm_kw:,.1f} kW" if firm_kw else "Add sites before you promise",
            f"The order of {power_kw:,.1f} kW is above the firm offer of {firm_kw:,.1f} kW. Only "
            f"{good} of {len(season.events)} events got {GOOD_DELIVERY:.0%} of their energy.",
        )


def _ask_more(rehearsal: Rehearsal) -> Iterator[Advice]:
    season, currency = rehearsal.season, rehearsal.currency
    if season.margin < 0 and (price := season.break_even_per_mwh):
        yield Advice(
            f"Ask at least {price:,.2f} {currency} per MWh, or pay the sites less",
            f"At {season.script.price_per_mwh:,.2f} {currency} per MWh, the season lost "
            f"{-season.margin:,.2f} {currency}.",
        )


def _meter_live(season: Season, sites: list[SiteResult]) -> Iterator[Advice]:
    """Failures are drawn by lot, so it names the sites that carry most, not those that failed."""
    late = sorted((s for s in sites if s.asked and not s.is_live), key=lambda s: -s.ordered_kwh)
    ordered_kwh, true_kwh = season.total("ordered_kwh"), season.total("true_kwh")
    missed_kwh = sum(max(site.ordered_kwh - site.true_kwh, 0) for site in late if site.failed)
    is_short = true_kwh < GOOD_DELIVERY * ordered_kwh
    # Seeing a failure helps only if another site has power to spare.
    has_spare = len(sites) > 1 and sum(s.flexible_kw for s in sites) > (season.script.power_kw or 0)
    if not has_spare or not is_short or missed_kwh < LEAST_GAIN * ordered_kwh:
        return
    named, named_kwh, late_kwh = [], 0.0, sum(site.ordered_kwh for site in late)
    for site in late:
        if named_kwh < MOST_OF_THE_ORDERS * late_kwh:
            named.append(site)
            named_kwh += site.ordered_kwh
    yield Advice(
        f"Meter {_these(named)} live",
        f"The season delivered {true_kwh / ordered_kwh:.0%} of its order. Sites that failed behind "
        f"late meters missed {missed_kwh:,.1f} kWh, unseen until too late to call others. "
        f"This would cover {named_kwh / late_kwh:.0%} of what was asked of sites with late meters.",
        _names(named),
    )


def _net_by_month(rehearsal: Rehearsal) -> Iterator[Advice]:
    season, placebo, zone = rehearsal.season, rehearsal.placebo, ZoneInfo(rehearsal.timezone)
    if season.script.settlement_rule == "netted_month":
        return
    grounds = []
    settled_kwh, true_kwh = season.total("settled_kwh"), season.total("true_kwh")
    netted_kwh = _netted_kwh(season, zone)
    gain_kwh = abs(settled_kwh - true_kwh) - abs(netted_kwh - true_kwh)
    if season != placebo and gain_kwh > LEAST_GAIN * season.total("ordered_kwh"):
        grounds.append(
            f"The sites gave {true_kwh:,.1f} kWh, and the DSO was billed for {settled_kwh:,.1f}. "
            f"Netted by the month, the same readings come to {netted_kwh:,.1f}."
        )
    if placebo:
        idle_kwh, netted_kwh = placebo.total("settled_kwh"), _netted_kwh(placebo, zone)
        if idle_kwh - netted_kwh > LEAST_GAIN * placebo.total("ordered_kwh"):
            grounds.append(
                f"The placebo season was billed for {idle_kwh:,.1f} kWh. Netted by the month, "
                f"that would be {netted_kwh:,.1f}."
            )
    if grounds:
        yield Advice("Net by the month", " ".join(grounds))


def _netted_kwh(season: Season, zone: ZoneInfo) -> float:
    measured_kwh, ordered_kwh = defaultdict[str, float](float), defaultdict[str, float](float)
    for event in season.events:
        month = f"{event.start.astimezone(zone):%Y-%m}"
        measured_kwh[month] += event.measured_kwh
        ordered_kwh[month] += event.ordered_kwh
    return sum(min(max(kwh, 0), ordered_kwh[month]) for month, kwh in measured_kwh.items())


def _variance(sites: Iterable[SiteResult]) -> float:
    """Over the season, as if the errors were independent."""
    return sum(site.asked * (site.error_kw or 0) ** 2 for site in sites)


def _noisy_sites(season: Season) -> list[SiteResult]:
    variance, ordered_kwh = _variance(season.sites), sum(s.ordered_kwh for s in season.sites)
    return [
        site
        for site in season.sites
        if site.ordered_kwh
        and _is_unprovable(site)
        and _variance([site]) / variance >= max(NOISY_SHARE, 2 * site.ordered_kwh / ordered_kwh)
    ]


def _leave_out_noisy(season: Season, noisy: list[SiteResult]) -> Iterator[Advice]:
    for site in noisy:
        energy = site.ordered_kwh / sum(each.ordered_kwh for each in season.sites)
        yield Advice(
            "Leave this site out",
            f"Its baseline errs by up to {site.error_kw:,.1f} kW, and it can shed only "
            f"{site.flexible_kw:,.1f} kW. It was asked for {energy:.0%} of the energy, but brought "
            f"{_variance([site]) / _variance(season.sites):.0%} of the baselines' variance.",
            (site.name,),
        )


def _leave_out_idle(season: Season) -> Iterator[Advice]:
    idle = [site for site in season.sites if not site.could_serve]
    if 0 < len(idle) < len(season.sites):
        yield Advice(
            f"Leave {_these(idle)} out, or check the readings and contracts",
            f"There was nothing to offer in any of the {len(season.events)} events.",
            _names(idle),
        )


def _pool(sites: list[SiteResult]) -> Iterator[Advice]:
    small = [site for site in sites if _is_unprovable(site)]
    if len(small) < 2:
        return
    flexible_kw = sum(site.flexible_kw for site in small)
    error_kw = math.hypot(*(site.error_kw or 0 for site in small))
    asked, pooled = sum(site.asked for site in small), sum(site.pooled for site in small)
    grounds = (
        f"None of them can shed more than its own baseline's error. Together they can shed "
        f"{flexible_kw:,.1f} kW, against an error of {error_kw:,.1f} kW if they err independently."
    )
    if error_kw >= flexible_kw:
        needed = math.floor(len(small) * (error_kw / flexible_kw) ** 2) + 1
        grounds += f" It takes at least {needed:,} such sites to stand out from the error."
        yield Advice(f"Pool {_these(small)} with more like them", grounds, _names(small))
    elif 2 * pooled < asked:
        grounds += (
            f" They were settled as a pool in {pooled:,} of their {asked:,} turns. Sites form a "
            "pool when they are called together, under a rule that nets."
        )
        yield Advice(f"Pool {_these(small)}", grounds, _names(small))


def _use_another_baseline(sites: list[SiteResult]) -> Iterator[Advice]:
    better = defaultdict[Method, list[SiteResult]](list)
    for site in sites:
        errors = {m: kw for m in HARD_TO_GAME if (kw := site.error_kw_by_method.get(m)) is not None}
        if errors and site.error_kw and site.error_kw > HARMLESS_ERROR * site.flexible_kw:
            best = min(errors, key=errors.__getitem__)
            if errors[best] <= BETTER_ERROR * site.error_kw:
                better[best].append(site)
    for method, named in better.items():
        now_kw = sum(site.error_kw or 0 for site in named) / len(named)
        then_kw = sum(site.error_kw_by_method[method] or 0 for site in named) / len(named)
        yield Advice(
            f"Use the baseline “{method.label}” for {_these(named)}",
            f"On days without events, it errs by up to {then_kw:,.2f} kW, against {now_kw:,.2f} kW "
            f"now{', as a mean over the sites' * (len(named) > 1)}.",
            _names(named),
        )


def _is_unprovable(site: SiteResult) -> bool:
    return site.error_kw is not None and site.error_kw >= site.flexible_kw > 0


def _these(sites: list[SiteResult]) -> str:
    return "this site" if len(sites) == 1 else f"these {len(sites):,} sites"


def _names(sites: list[SiteResult]) -> tuple[str, ...]:
    return tuple(site.name for site in sites)
