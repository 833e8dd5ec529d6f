"""The discretisations of a problem in continuous time."""
