import pytest

from feids.access.tokens import issue_token
from feids.models import Change
from feids.models.roles import Role
from tests.nodes import DIRECTORY, bearer, enrolled
from tests.scene import Scene, fields_named

GROUPS = f"{DIRECTORY}groups/"


@pytest.fixture
def admin(scene):
    return bearer(issue_token(scene.user(Role.ADMIN), Role.ADMIN, "test"))


@pytest.fixture
def gateways(scene):
    return {name: enrolled(scene.add_site(name, history_days=0)) for name in "abcd"}


@pytest.fixture
def add_group(scene, admin, gateways):
    def add(members, **fields):
        body = {"portfolio": scene.portfolio.pk, "name": members, **fields}
        group = admin.post(GROUPS, body).data["id"]
        for name in members:
            member = {"node": gateways[name.lower()].id, "is_administrator": name.isupper()}
            assert admin.post(f"{GROUPS}{group}/members/", member).status_code == 200
        return group

    return add


def test_nodes_talk_within_a_group_and_across_one_link(admin, gateways, add_group):
    names = {gateway.id: name for name, gateway in gateways.items()}

    def peers(name):
        found = gateways[name].api.get(f"{DIRECTORY}me/peers/").data["results"]
        return "".join(sorted(names[peer["id"]] for peer in found))

    first = add_group("ab")
    assert [*map(peers, "abcd")] == ["b", "a", "", ""]
    middle = add_group("c", talks_to=[first])
    add_group("d", talks_to=[middle])
    assert [*map(peers, "abcd")] == ["bc", "ac", "abd", "c"]
    assert admin.get(f"{DIRECTORY}nodes/{gateways['d'].id}/peers/").data["results"] == [
        {
            "id": gateways["c"].id,
            "fingerprints": [gateways["c"].node.certificates.get().fingerprint],
        }
    ]
    admin.delete(f"{DIRECTORY}nodes/{gateways['b'].id}/")
    assert [*map(peers, "acd")] == ["c", "ad", "c"]
    admin.delete(f"{GROUPS}{middle}/")
    assert [*map(peers, "acd")] == ["", "", ""]


def test_a_groups_administrator_looks_after_its_plain_members_alone(scene, gateways, add_group):
    own, other = (f"{GROUPS}{add_group(members)}/" for members in ("AbD", "c"))
    a, b, c, d = gateways.values()
    assert [group["name"] for group in a.api.get(GROUPS).data["results"]] == ["AbD"]
    refused = [
        b.api.post(f"{own}members/", {"node": c.id}),
        a.api.post(f"{other}members/", {"node": a.id}),
        a.api.post(f"{own}members/", {"node": c.id, "is_administrator": True}),
        a.api.post(f"{own}members/", {"node": d.id}),
        a.api.delete(f"{own}members/{d.id}/"),
        a.api.patch(own, {"name": "Mine"}),
        a.api.delete(own),
        a.api.post(GROUPS, {"portfolio": scene.portfolio.pk, "name": "Mine"}),
    ]
    assert [answer.status_code for answer in refused] == [404, 404, *[403] * 6]
    a.api.post(f"{own}members/", {"node": c.id})
    a.api.delete(f"{own}members/{b.id}/")
    group = a.api.patch(own, {"description": "Our street"}).data
    assert [member["node"] for member in group["members"]] == [a.id, d.id, c.id]
    assert Change.objects.first().after == {"description": "Our street"}


def test_groups_stay_within_their_portfolio(scene, admin, add_group):
    group, elsewhere = add_group("a"), Scene(scene.time)
    stranger = enrolled(elsewhere.add_site("z", history_days=0))
    assert fields_named(admin.post(f"{GROUPS}{group}/members/", {"node": stranger.id})) == ["node"]
    assert admin.delete(f"{GROUPS}{group}/members/nonsense/").status_code == 404
    twin = {"portfolio": scene.portfolio.pk, "name": "a"}
    assert fields_named(admin.post(GROUPS, twin)) == ["name"]
    theirs = bearer(issue_token(elsewhere.user(Role.ADMIN), Role.ADMIN, "test"))
    linked = {"portfolio": elsewhere.portfolio.pk, "name": "z", "talks_to": [group]}
    assert fields_named(theirs.post(GROUPS, linked)) == ["talks_to"]
