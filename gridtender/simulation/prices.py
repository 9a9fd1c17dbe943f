# Table 1 of Venizelou et al. (2023): EUR per MWh, from each loading in percent.
PUBLISHED_TIERS = {"95": "94.54", "105": "110.67", "120": "157.99"}
