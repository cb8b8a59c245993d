"""Devices over Modbus TCP, by SunSpec or a map, as one plant that is read and takes set-points."""
