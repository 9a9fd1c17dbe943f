from aggregator.billing.models.details import CustomerDetails, DsoDetails, OwnDetails, Vat
from aggregator.billing.models.document import Document, Paper
from aggregator.billing.models.dso_settlement import DsoSettlement
from aggregator.billing.models.payment_run import Payee, PaymentRun, Transfer

__all__ = [
    "CustomerDetails",
    "Document",
    "DsoDetails",
    "DsoSettlement",
    "OwnDetails",
    "Paper",
    "Payee",
    "PaymentRun",
    "Transfer",
    "Vat",
]
