"""The region that the energy allows: its extent, and whether it is closed."""
