"""The server's log."""

import logging

from d1_mn.settings import Settings


def configure_logging(settings: Settings) -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("d1_mn").setLevel(settings.log_level.upper())
