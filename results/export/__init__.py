"""Turns schedules into charging profiles, as OCPP payloads or CSV."""
