"""Tells people of alarms: by mail, by webhook, and through Apprise's chat and push services."""
