from django.contrib.auth.models import User

from blockchain import tasks
from feids.access.roles import Role
from feids.outbox.queue import due_lanes, send_next
from tests.blockchain.test_checkpoints import grow, recompute_after


def test_a_forged_ledger_is_mailed_to_operators_and_shown(scene, settings, mailoutbox):
    settings.CAN_SEND_EMAIL = True
    for role in (Role.OPERATOR, Role.VIEWER):
        User.objects.filter(pk=scene.user(role).pk).update(email=f"{role}@example.org")
    grow(3)
    tasks.seal_ledger()
    recompute_after(1, 2)
    for task in (tasks.seal_ledger, tasks.seal_ledger, tasks.audit_ledger):
        task()
    (lane,) = due_lanes()
    while send_next(lane):
        pass
    (mail,) = mailoutbox
    assert (mail.to, mail.subject) == (["operator@example.org"], "The ledger is not whole")
    assert "Entries 1 to 3 are not the ones" in mail.body
    assert b"Entries 1 to 3" in scene.browser(Role.VIEWER).get("/ledger/").content
