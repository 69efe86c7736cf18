"""Calls on pyadjoint's tape: their inputs, their blocks, and the refusal of a derivative."""
