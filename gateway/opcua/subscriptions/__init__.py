"""Subscriptions: the store's changes and the events, on their way to clients."""
