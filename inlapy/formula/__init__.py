"""From a formula and a table to the array model."""
