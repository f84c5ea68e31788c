"""The figures that terms, devices and reserve add to a result."""
