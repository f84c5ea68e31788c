"""Where agents run: in this process, or on Ray."""
