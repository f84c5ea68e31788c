"""The term seam: the base classes of terms, and all that a term sees and returns."""
