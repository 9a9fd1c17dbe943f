"""A community of enrolled sites."""

from feids.access.changes import COMMAND_LINE
from feids.communities.models import Community
from feids.communities.operations import save_community
from feids.directory.groups import save_group, set_member
from feids.directory.models import Group


def group_of(portfolio, nodes, name="Elm Street"):
    group = save_group(Group(portfolio=portfolio, name=name), COMMAND_LINE)
    for node in nodes:
        set_member(group, node, COMMAND_LINE)
    return group


def community_of(group, **settings):
    return save_community(Community(group=group, **settings), COMMAND_LINE)
