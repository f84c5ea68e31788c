"""The result of a run: tables, metrics, plots, the run folder and exports."""
