"""Subscriptions: the store's changes and the events, on their way to clients.

`feed` offers each change of the store to the monitored items that watch it, and `sampler` polls the
values whose changes nobody announces. `items` filters and queues them, and `subscription` sends the
queues in answer to Publish requests. `service` and `monitoring` are the services that manage
subscriptions and items, and `budget` shares memory among the sessions.

It takes values from `model/` and events from `events/`, and never asks a device.
"""
