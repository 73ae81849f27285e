"""Finds and estimates noise that is on some traces only: swell, bursts and spikes."""
