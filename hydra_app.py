"""Lets `python -m gridchorus.hydra_app` plan days as a Hydra application, with Hydra's flags and plugins."""

from .app.cli.hydra_app import run_app
from .app.cli.main import script

if __name__ == "__main__":
    script(run_app)
