from django.apps import AppConfig


class AgentStatusConfig(AppConfig):
    name = "feids.agent_status"
    label = "agent_status"
