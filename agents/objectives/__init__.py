"""The built-in objective terms, and the choice of terms for each agent. They use the term seam like any other."""
