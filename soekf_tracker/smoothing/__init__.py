"""Revise a whole run of tracks with what came later."""
