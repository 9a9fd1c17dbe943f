"""The process that runs the courier."""

import os
import signal

import django

if __name__ == "__main__":
    os.environ["GRIDTENDER_DATABASE_POOL"] = "6"
    django.setup()

    from gridtender.celery import app
    from gridtender.runtime.courier import Courier

    app.loader.import_default_modules()  # The tasks' modules bring in the carriers.
    courier = Courier()
    signal.signal(signal.SIGTERM, lambda *_: courier.stopping.set())
    courier.run()
