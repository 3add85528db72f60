"""The plain-array model that formulas build and inference reads."""
