"""The gauge as a service, on readings from MQTT or from standard input. See docs/serve.md."""
