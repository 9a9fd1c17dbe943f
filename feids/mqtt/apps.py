from django.apps import AppConfig


class MqttConfig(AppConfig):
    name = "feids.mqtt"
    label = "mqtt"
