from celery import shared_task

from dvn.models import Order
from dvn.orders import send_orders
from feids.background import nudge, nudged


@shared_task(runs_in="dispatch", soft_time_limit=300, time_limit=330)
@nudged
def serve_node(node_id: str) -> None:
    send_orders(int(node_id))


@shared_task(runs_in="dispatch")
def sweep_orders() -> None:
    for node_id in Order.objects.filter(sent_at=None).values_list("node", flat=True).distinct():
        nudge(serve_node, node_id)
