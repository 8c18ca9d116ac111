"""Tests a driver's assumptions on a real unit, and reports what it found."""
