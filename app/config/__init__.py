"""From keys, YAML files and overrides to settings."""
