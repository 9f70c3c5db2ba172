"""Coupling files, and the finding of the models that they name. Private."""
