"""Time stepping, and the map that advances any state by one period."""
