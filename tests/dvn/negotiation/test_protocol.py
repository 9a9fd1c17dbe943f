import json
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dvn.negotiation.agent import Agent, Constraints
from dvn.negotiation.messages import Message, Type, Window
from dvn.negotiation.overlay import overlay
from dvn.negotiation.state import State
from dvn.negotiation.testbed import Balance, Testbed
from timeseries.errors import InputError

WINDOW, ANSWER_UNTIL = Window(1000, 2000), 100
# Figure 5 of the paper.
OFFER = {"ID": "deadbeef", "type": 6, "sender": "2d60a262", "TTL": 42, "sent": 1367846889}
OFFER |= {"hops": 23, "isResponse": False, "validFrom": 1367846889, "validUntil": None}
OFFER |= {"answerUntil": 1367846289, "power": 500000, "cost": 12}


def network(edges, forecasts_w, delays=lambda: [1], constraints=None, prices=None):
    names = {*forecasts_w, *"".join(edges)}
    agents = []
    for name in sorted(names):
        host = Balance(forecasts_w.get(name, 0), (prices or {}).get(name, 0))
        links = sorted({edge.replace(name, "") for edge in edges if name in edge} - {""})
        rules = (constraints or {}).get(name, Constraints())
        agents.append(Agent(name, links, host, host.state, rules))
    return Testbed(agents, 1, delays)


def bought(bed, name="A"):
    deals = bed.agents[name].state.deals
    return {d.party: d.power_w for d in deals if not d.is_sale and d.withdrawn_at is None}


def ask(bed, name="A"):
    bed.agents[name].demand(WINDOW, ANSWER_UNTIL, bed.now)
    bed.run()
    return bought(bed, name)


@settings(max_examples=150)
@given(st.integers(0, 10**9), st.sampled_from([0, 0.1, 0.4]), st.sampled_from([3, 40, 150]))
def test_it_ends_and_no_watt_is_promised_twice(seed, loss, longest_delay):
    random = Random(seed)
    names = "ABCDEFGHI"[: random.randint(2, 9)]
    edges = {random.choice(names[:at]) + names[at] for at in range(1, len(names))}
    edges |= {"".join(random.sample(names, 2)) for _ in range(random.randint(0, 9))}
    forecasts_w = {name: random.randint(-500, 500) for name in names}

    def delays():
        copies = 0 if random.random() < loss else random.choice([1, 1, 2, 3])
        return [random.randint(1, longest_delay) for _ in range(copies)]

    bed = network(edges, forecasts_w, delays)
    for agent in bed.agents.values():
        agent.demand(WINDOW, random.randint(20, 200), bed.now)
        if random.random() < 0.4:
            agent.offer(WINDOW, random.randint(20, 200), bed.now)
    for _ in range(20_000):
        if not bed.step():
            break
        agent = random.choice([*bed.agents.values()])
        if random.random() < 0.02 and (sales := [d for d in agent.state.deals if d.is_sale]):
            agent.withdraw(sales[0].request, bed.now)
        for name, agent in bed.agents.items():
            held_w = sum(promise.left_w for promise in agent.state.promises.values())
            sold_w = sum(d.power_w for d in agent.state.deals if d.is_sale and not d.withdrawn_at)
            assert held_w + sold_w <= max(forecasts_w[name], 0)
    else:
        pytest.fail("The negotiation did not end.")

    for name, agent in bed.agents.items():
        assert (agent.state.promises, agent.state.requests) == ({}, {})
        assert State.from_json(json.loads(json.dumps(agent.state.to_json()))) == agent.state
        for deal in (each for each in agent.state.deals if not each.is_sale):
            [sale] = [
                each
                for each in bed.agents[deal.party].state.deals
                if (each.request, each.party) == (deal.request, name)
            ]
            assert (sale.is_sale, sale.power_w) == (True, deal.power_w)
            assert loss or bool(sale.withdrawn_at) == bool(deal.withdrawn_at)


@given(st.lists(st.integers(0, 400), min_size=1, max_size=6), st.integers(1, 1500))
def test_on_a_sound_network_a_demand_gets_all_that_there_is(spares_w, lacking_w):
    names = "ABCDEFG"[: len(spares_w) + 1]
    chain = [names[at : at + 2] for at in range(len(spares_w))]
    bed = network(chain, dict(zip(names, [-lacking_w, *spares_w], strict=True)))
    assert sum(ask(bed).values()) == min(lacking_w, sum(spares_w))


def test_fewer_hops_go_before_price_and_price_before_order():
    forecasts_w, prices = {"A": -150, "B": 100, "C": 100, "E": 100}, {"B": 9, "C": 8, "E": 1}
    bed = network(["AB", "AC", "AD", "DE"], forecasts_w, prices=prices)
    assert ask(bed) == {"C": 100, "B": 50}


def test_limits_on_cost_and_capacity_hold():
    limits = {"A": Constraints(max_cost=5), "B": Constraints(max_power_w=30)}
    forecasts_w = {"A": -100, "C": 100, "D": 100}
    bed = network(["AB", "BC", "AD"], forecasts_w, constraints=limits, prices={"D": 6})
    assert ask(bed) == {"C": 30}


def test_an_offer_after_answer_until_is_not_considered():
    bed = network(["AB"], {"A": -100, "B": 100}, delays=lambda: [60])
    assert ask(bed) == {}
    assert [message.type for message in bed.received["A"]] == [Type.OFFER]


def test_an_acceptance_binds_the_buyer_only_once_it_is_acknowledged():
    copies = iter([[1], [1], [1], []])
    bed = network(["AB"], {"A": -100, "B": 100}, delays=lambda: next(copies))
    assert ask(bed) == {}
    assert bed.agents["A"].pending_w(WINDOW, bed.now) == 0


def test_an_original_offer_is_shared_out_nearest_first_and_withdrawn_outwards():
    bed = network(["AB", "AC", "CD"], {"A": 100, "B": -70, "D": -70})
    bed.agents["A"].offer(WINDOW, ANSWER_UNTIL, bed.now)
    bed.run()
    assert (bought(bed, "B"), bought(bed, "D")) == ({"A": 70}, {"A": 30})
    bed.agents["A"].withdraw(bed.agents["A"].state.deals[0].request, bed.now)
    bed.run()
    assert bought(bed, "B") == bought(bed, "D") == {}


def test_a_changed_forecast_withdraws_an_offer_and_announces_the_new_amount():
    bed = network(["AB"], {"A": -100, "B": 100})
    bed.agents["A"].demand(WINDOW, ANSWER_UNTIL, bed.now)
    bed.step()
    bed.agents["B"].host.forecast_w = 60
    bed.agents["B"].review(bed.now)
    bed.run()
    heard = [(message.type, message.power) for message in bed.received["A"]]
    assert heard[:3] == [(Type.OFFER, 100), (Type.WITHDRAWN, 0), (Type.OFFER, 60)]
    assert bought(bed) == {"B": 60}


def test_offline_closes_a_link_and_travels_on_while_online_and_null_do_not():
    bed = network(["AB", "BC"], {"A": 100, "C": -100})
    bed.agents["A"].signal(Type.NULL, bed.now)
    bed.agents["A"].signal(Type.OFFLINE, bed.now, Window(1, 500))
    bed.run()
    assert (ask(bed, "C"), bed.received["A"]) == ({}, [])
    bed.agents["A"].signal(Type.ONLINE, bed.now, Window(bed.now, 5000))
    bed.run()
    assert [message.type for message in bed.received["C"]] == [Type.OFFLINE]
    bed.agents["C"].demand(WINDOW, 300, bed.now)
    bed.run()
    assert bought(bed, "C") == {"A": 100}


def test_every_node_can_reach_every_other():
    links = overlay(
        [[f"{section}{n}" for n in range(size)] for section, size in [("a", 9), ("b", 1)]]
    )
    assert links["b0"] == ["a0"]
    assert all(name in links[other] for name in links for other in links[name])
    assert links["a1"] == ["a0", "a2", "a3", "a4", "a7", "a8"]


def test_the_papers_offer_is_read_and_written_back():
    assert Message.from_json(OFFER).to_json() | {"validUntil": None} == OFFER


@pytest.mark.parametrize(
    "change",
    [
        *({"power": power} for power in (0, -1, 1.5, True, "5", None, 10**10)),
        *({"type": 10}, {"TTL": 65}, {"ID": ""}, {"sender": "a\0b"}, {"cost": float("nan")}),
        *({"answerUntil": 1367846889}, {"validUntil": 5}, {"isResponse": "no"}),
        *({"type": "6"}, {"type": True}, {"hops": None}, {"cost": "1"}, {"increase": 1}),
        *({"acceptedOffers": "A"}, {"acceptedOffers": [""]}, {"cost": float("inf")}),
    ],
)
def test_a_bad_message_is_refused_by_its_field(change):
    with pytest.raises(InputError) as refusal:
        Message.from_json(OFFER | change)
    assert [refusal.value.field] == [*change]
