"""The people who may sign in: their roles, passwords and sessions."""
