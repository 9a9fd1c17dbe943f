INSTALLED_APPS = ["aggregator", "dvn", "feids", "grid", "blockchain"]
USE_TZ = True
