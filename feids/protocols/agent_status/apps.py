from django.apps import AppConfig


class AgentStatusConfig(AppConfig):
    name = "feids.protocols.agent_status"
    label = "agent_status"
