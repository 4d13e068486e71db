"""The user's constraints."""
