"""Posterior inference on the array model. Nothing here knows which component or likelihood it has."""
