"""The CN's process, as the sandbox starts it: with its data directory, and its options as JSON."""

import json
import logging
import sys
from pathlib import Path

from d1_mn.http.server.supervisor import listen, run_server
from d1_mn.sandbox.cn.app import create_cn
from d1_mn.sandbox.timing import Timing
from d1_mn.settings import ConfigError, load_settings


def main(data_dir: str, encoded_options: str) -> None:
    options = json.loads(encoded_options)
    settings = load_settings(data_dir=Path(data_dir), workers=1)
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("d1_mn").setLevel(settings.log_level.upper())
    app = create_cn(settings, Timing(**options["timing"]), auto_approve=options["auto_approve"])
    listeners = listen(settings.host, settings.port, 1)
    run_server(app, settings, listeners, lambda: print(f"{settings.node_id} is serving {settings.site_url}/cn"))


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except ConfigError as error:
        sys.exit(str(error))
