"""A result for people: the HTML report and the terminal's summary."""
