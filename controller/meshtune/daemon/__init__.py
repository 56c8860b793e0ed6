"""The controller: measurements, policy, storage and MQTT."""
