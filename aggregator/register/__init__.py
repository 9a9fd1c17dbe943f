"""The register: the records that admins keep, from portfolios down to contracts.

`kinds` lists them. Pages, REST, Django admin and the bulk file are all derived from that list and
from the models' own fields, so a new model field appears in each of them by itself.
"""
