"""The daemon: its commands, its queue of jobs, its journal and its MQTT links."""
