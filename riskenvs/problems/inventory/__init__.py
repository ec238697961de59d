"""The inventory problem."""
