"""The platform's side of MQTT: a bridge to the broker, and the broker's own files."""
