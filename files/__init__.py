"""The one way in which files are written, replaced and removed: only gridchorus's own, and never by halves."""
