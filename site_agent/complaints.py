"""Trouble that lasts is logged once, not at every round."""

import logging

logger = logging.getLogger(__name__)


class Complaints:
    def __init__(self) -> None:
        self._standing: dict[object, str] = {}

    def make(self, subject: object, complaint: str) -> None:
        if complaint != self._standing.get(subject):
            logger.warning("%s", complaint)
        self._standing[subject] = complaint

    def withdraw(self, subject: object) -> None:
        self._standing.pop(subject, None)
