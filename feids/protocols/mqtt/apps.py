from django.apps import AppConfig


class MqttConfig(AppConfig):
    name = "feids.protocols.mqtt"
    label = "mqtt"
