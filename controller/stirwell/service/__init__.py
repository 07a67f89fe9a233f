"""The daemon: its runs, its MQTT link and the embedded broker."""
