"""The month's end. docs/operator/month-end.md tells it as an admin sees it.

`readiness` lists what is still open, `closing` closes the month, and `documents` issues its
invoices, which `printing` lays out. `payments`, `bank_files` and `journal` take the money to the
bank and the accounts. `reconciliation` and `comparison` check it against our books and the DSO's.
"""
