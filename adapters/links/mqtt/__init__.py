"""MQTT."""

from adapters.links.mqtt.link import MqttLink

__all__ = ["MqttLink"]
