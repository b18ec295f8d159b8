"""Chest straps and boards on Bluetooth Low Energy."""
