"""Checks for the tests of your own protocol."""

from dissectors.toolkit.testing import assert_round_trip, assert_splits_anywhere

__all__ = ["assert_round_trip", "assert_splits_anywhere"]
